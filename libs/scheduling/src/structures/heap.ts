export interface HeapItem {
  /** The heap's handle on it; -1 outside the heap. */
  heapIndex: number;
}

/**
 * A binary heap, lowest key first and then lowest tie-break, in which any item can be moved or removed in logarithmic
 * time. It moves only numbers, in a few arrays, so that sifting never has to fetch an item from memory.
 */
export class Heap<Item extends HeapItem> {
  /** By handle. */
  private readonly items: (Item | undefined)[] = [];
  private readonly places: number[] = [];
  private readonly freeHandles: number[] = [];
  /** By place: the handle, and in pairs the key and the tie-break. */
  private readonly handles: number[] = [];
  private readonly keys: number[] = [];
  private first: Item | undefined;
  size = 0;

  peek(): Item | undefined {
    return this.first;
  }

  /** Adds an item, or moves one that is there already. */
  put(item: Item, key: number, tieBreak = 0): void {
    if (item.heapIndex < 0) {
      item.heapIndex = this.freeHandles.pop() ?? this.items.length;
      this.items[item.heapIndex] = item;
      this.place(item.heapIndex, this.size++, key, tieBreak);
    }
    this.settle(item.heapIndex, this.places[item.heapIndex] as number, key, tieBreak);
  }

  remove(item: Item): void {
    const handle = item.heapIndex;
    if (handle < 0) return;
    item.heapIndex = -1;
    this.items[handle] = undefined;
    this.freeHandles.push(handle);
    const { handles, keys } = this;
    const at = this.places[handle] as number;
    const last = --this.size;
    if (at < last) this.settle(handles[last] as number, at, keys[2 * last] as number, keys[2 * last + 1] as number);
    else if (last === 0) this.first = undefined;
  }

  /** The first answer of `visit` among the items whose keys `within` accepts, which must be all up to some key. */
  search<Found>(within: (key: number) => boolean, visit: (item: Item) => Found | undefined, at = 0): Found | undefined {
    if (at >= this.size || !within(this.keys[2 * at] as number)) return undefined;
    const item = this.items[this.handles[at] as number] as Item;
    return visit(item) ?? this.search(within, visit, 2 * at + 1) ?? this.search(within, visit, 2 * at + 2);
  }

  private goesBefore(at: number, key: number, tieBreak: number): boolean {
    const own = this.keys[2 * at] as number;
    return own < key || (own === key && (this.keys[2 * at + 1] as number) < tieBreak);
  }

  private settle(handle: number, from: number, key: number, tieBreak: number): void {
    const { keys, size } = this;
    let at = from;
    while (at > 0 && !this.goesBefore((at - 1) >> 1, key, tieBreak)) at = this.move((at - 1) >> 1, at);
    for (let child = 2 * at + 1; at >= from && child < size; child = 2 * at + 1) {
      if (child + 1 < size && this.goesBefore(child + 1, keys[2 * child] as number, keys[2 * child + 1] as number))
        child++;
      if (!this.goesBefore(child, key, tieBreak)) break;
      at = this.move(child, at);
    }
    this.place(handle, at, key, tieBreak);
    if (at === 0 || from === 0) this.first = this.items[this.handles[0] as number];
  }

  /** Returns the place that it has left open. */
  private move(from: number, to: number): number {
    this.place(this.handles[from] as number, to, this.keys[2 * from] as number, this.keys[2 * from + 1] as number);
    return from;
  }

  private place(handle: number, at: number, key: number, tieBreak: number): void {
    this.handles[at] = handle;
    this.places[handle] = at;
    this.keys[2 * at] = key;
    this.keys[2 * at + 1] = tieBreak;
  }
}
