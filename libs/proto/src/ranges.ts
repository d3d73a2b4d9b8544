/** Sets of task indexes, as flat lists of pairs of first and last. */

/** Sorted, with those that touch or overlap joined. */
export function mergeRanges(ranges: number[]): number[] {
  // Most are apart and in order already.
  if (ranges.every((bound, at) => at === 0 || at % 2 === 1 || bound > (ranges[at - 1] as number) + 1)) return ranges;
  const starts = Array.from({ length: ranges.length / 2 }, (_, at) => 2 * at);
  const merged: number[] = [];
  for (const at of starts.sort((a, b) => (ranges[a] as number) - (ranges[b] as number))) {
    const [first, last] = [ranges[at] as number, ranges[at + 1] as number];
    const end = merged.at(-1) ?? -2;
    if (first > end + 1) merged.push(first, last);
    else merged[merged.length - 1] = Math.max(end, last);
  }
  return merged;
}

export function pairsOf(ranges: number[]): { first: number; last: number }[] {
  return Array.from({ length: ranges.length / 2 }, (_, at) => ({
    first: ranges[2 * at] as number,
    last: ranges[2 * at + 1] as number,
  }));
}
