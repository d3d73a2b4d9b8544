/** A set of whole numbers that come in runs, kept as sorted pairs of first and last. */
export class Intervals {
  private readonly bounds: number[] = [];

  /** The lowest number from 0 that is not in it. */
  get firstGap(): number {
    return this.bounds[0] === 0 ? (this.bounds[1] as number) + 1 : 0;
  }

  add(first: number, last = first): void {
    const { bounds } = this;
    const from = this.pairReaching(first - 1);
    let to = from;
    while (to < bounds.length && (bounds[to] as number) <= last + 1) to += 2;
    if (to === from) bounds.splice(from, 0, first, last);
    else {
      bounds[from] = Math.min(first, bounds[from] as number);
      bounds[from + 1] = Math.max(last, bounds[to - 1] as number);
      if (to > from + 2) bounds.splice(from + 2, to - from - 2);
    }
  }

  delete(first: number, last = first): void {
    const { bounds } = this;
    const from = this.pairReaching(first);
    let to = from;
    while (to < bounds.length && (bounds[to] as number) <= last) to += 2;
    if (to === from) return;
    const [start, end] = [bounds[from] as number, bounds[to - 1] as number];
    bounds.splice(
      from,
      to - from,
      ...(start < first ? [start, first - 1] : []),
      ...(end > last ? [last + 1, end] : []),
    );
  }

  /** Its runs within a range, in order. */
  runsIn(first = 0, last = Infinity): { first: number; last: number }[] {
    const { bounds } = this;
    const runs = [];
    for (let at = this.pairReaching(first); at < bounds.length && (bounds[at] as number) <= last; at += 2)
      runs.push({ first: Math.max(first, bounds[at] as number), last: Math.min(last, bounds[at + 1] as number) });
    return runs;
  }

  has(number: number): boolean {
    return this.firstIn(number, number) !== undefined;
  }

  firstIn(first: number, last: number): number | undefined {
    const start = this.bounds[this.pairReaching(first)];
    return start === undefined || start > last || first > last ? undefined : Math.max(start, first);
  }

  /** The highest number of a range that is not in it. */
  lastMissing(first: number, last: number): number | undefined {
    const start = this.bounds[this.pairReaching(last)] ?? Infinity;
    const missing = start > last ? last : start - 1;
    return missing >= first ? missing : undefined;
  }

  /** The place of the first pair that ends at `number` or later. */
  private pairReaching(number: number): number {
    let [low, high] = [0, this.bounds.length / 2];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.bounds[2 * middle + 1] as number) < number) low = middle + 1;
      else high = middle;
    }
    return 2 * low;
  }
}
