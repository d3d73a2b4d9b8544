export interface HeapItem {
  /** Kept by the heap; -1 outside it. */
  heapIndex: number;
}

/**
 * A binary heap, lowest key first and then lowest tie-break. Items know their place, so that one can be moved or
 * removed in logarithmic time. The keys lie together in one array, so that comparing never has to fetch an item.
 */
export class Heap<Item extends HeapItem> {
  private readonly items: Item[] = [];
  /** Each item's key and tie-break, in pairs. */
  private readonly keys: number[] = [];
  private first: Item | undefined;
  size = 0;

  peek(): Item | undefined {
    return this.first;
  }

  /** Adds an item, or moves one that is there already. */
  put(item: Item, key: number, tieBreak = 0): void {
    if (item.heapIndex < 0) {
      item.heapIndex = this.size++;
      this.items.push(item);
      this.keys.push(key, tieBreak);
    }
    this.settle(item, item.heapIndex, key, tieBreak);
  }

  remove(item: Item): void {
    const at = item.heapIndex;
    if (at < 0) return;
    item.heapIndex = -1;
    this.size--;
    const last = this.items.pop() as Item;
    const tieBreak = this.keys.pop() as number;
    const key = this.keys.pop() as number;
    if (last !== item) this.settle(last, at, key, tieBreak);
    else this.first = this.items[0];
  }

  /** The first answer of `visit` among the items whose keys `within` accepts, which must be all up to some key. */
  search<Found>(within: (key: number) => boolean, visit: (item: Item) => Found | undefined, at = 0): Found | undefined {
    if (at >= this.size || !within(this.keys[2 * at] as number)) return undefined;
    return (
      visit(this.items[at] as Item) ?? this.search(within, visit, 2 * at + 1) ?? this.search(within, visit, 2 * at + 2)
    );
  }

  private goesBefore(at: number, key: number, tieBreak: number): boolean {
    const own = this.keys[2 * at] as number;
    return own < key || (own === key && (this.keys[2 * at + 1] as number) < tieBreak);
  }

  private settle(item: Item, from: number, key: number, tieBreak: number): void {
    const { keys, size } = this;
    let at = from;
    while (at > 0 && !this.goesBefore((at - 1) >> 1, key, tieBreak)) at = this.move((at - 1) >> 1, at);
    for (let child = 2 * at + 1; at >= from && child < size; child = 2 * at + 1) {
      if (child + 1 < size && this.goesBefore(child + 1, keys[2 * child] as number, keys[2 * child + 1] as number))
        child++;
      if (!this.goesBefore(child, key, tieBreak)) break;
      at = this.move(child, at);
    }
    this.place(item, at, key, tieBreak);
    this.first = this.items[0];
  }

  /** Returns the place that it has left open. */
  private move(from: number, to: number): number {
    this.place(this.items[from] as Item, to, this.keys[2 * from] as number, this.keys[2 * from + 1] as number);
    return from;
  }

  private place(item: Item, at: number, key: number, tieBreak: number): void {
    this.items[at] = item;
    this.keys[2 * at] = key;
    this.keys[2 * at + 1] = tieBreak;
    item.heapIndex = at;
  }
}
