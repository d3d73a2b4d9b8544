export interface HeapItem {
  /** Kept by the heap; -1 outside it. */
  heapIndex: number;
}

/** A binary heap whose items know their place, so that one can be moved or removed in logarithmic time. */
export class Heap<Item extends HeapItem> {
  private readonly items: Item[] = [];

  constructor(private readonly before: (a: Item, b: Item) => boolean) {}

  get size(): number {
    return this.items.length;
  }

  peek(): Item | undefined {
    return this.items[0];
  }

  /** Adds an item, or moves one whose key has changed. */
  put(item: Item): void {
    if (item.heapIndex < 0) item.heapIndex = this.items.push(item) - 1;
    this.settle(item, item.heapIndex);
  }

  remove(item: Item): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.items.pop();
    if (last && last !== item) this.settle(last, index);
  }

  /** The first answer of `visit` among the items that `within` accepts, which must be a prefix of the heap's order. */
  search<Found>(within: (item: Item) => boolean, visit: (item: Item) => Found | undefined, at = 0): Found | undefined {
    const item = this.items[at];
    if (!item || !within(item)) return undefined;
    return visit(item) ?? this.search(within, visit, 2 * at + 1) ?? this.search(within, visit, 2 * at + 2);
  }

  private settle(item: Item, from: number): void {
    const { items, before } = this;
    let at = from;
    while (at > 0) {
      const parent = items[(at - 1) >> 1] as Item;
      if (!before(item, parent)) break;
      at = this.move(parent, at);
    }
    const rose = at !== from;
    while (!rose && 2 * at + 1 < items.length) {
      const left = items[2 * at + 1] as Item;
      const right = items[2 * at + 2];
      const child = right && before(right, left) ? right : left;
      if (!before(child, item)) break;
      at = this.move(child, at);
    }
    this.move(item, at);
  }

  /** Returns the place that the item left. */
  private move(item: Item, to: number): number {
    const from = item.heapIndex;
    this.items[to] = item;
    item.heapIndex = to;
    return from;
  }
}
