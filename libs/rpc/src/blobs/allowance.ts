interface Turn {
  weight: number;
  start: () => void;
  next?: Turn;
}

/** Lets work of so much weight be under way at once, in the order in which it comes. */
export class Allowance {
  private used = 0;
  private first: Turn | undefined;
  private last: Turn | undefined;

  constructor(private readonly most: number) {}

  async run<Value>(weight: number, work: () => Promise<Value>): Promise<Value> {
    await new Promise<void>((start) => {
      const turn = { weight, start };
      if (this.first && this.last) this.last.next = turn;
      else this.first = turn;
      this.last = turn;
      this.admit();
    });
    try {
      return await work();
    } finally {
      this.used -= weight;
      this.admit();
    }
  }

  /** After a failure it starts no more of these. */
  map<Item, Value>(
    items: Item[],
    weigh: (item: Item) => number,
    work: (item: Item) => Promise<Value>,
  ): Promise<Value[]> {
    let failure: { error: unknown } | undefined;
    const start = (item: Item): Promise<Value> => {
      if (failure) throw failure.error;
      return work(item).catch((error: unknown) => {
        failure = { error };
        throw error;
      });
    };
    return Promise.all(items.map((item) => this.run(weigh(item), () => start(item))));
  }

  private admit(): void {
    for (
      ;
      this.first && (this.used === 0 || this.used + this.first.weight <= this.most);
      this.first = this.first.next
    ) {
      this.used += this.first.weight;
      this.first.start();
    }
  }
}
