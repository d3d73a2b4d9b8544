/**
 * Finds nodes, from 0 to `count` - 1, that wait for each other in a ring; the first is given again at its end.
 * A node waits for those of `rangesOf`, and for the last barrier before it, which waits for all before itself.
 */
export function findCycle(
  count: number,
  rangesOf: (node: number) => number[],
  isBarrier: (node: number) => boolean,
): number[] | undefined {
  const barrierBefore = new Int32Array(count + 1).fill(-1);
  for (let node = 0; node < count; node++)
    barrierBefore[node + 1] = isBarrier(node) ? node : (barrierBefore[node] as number);
  // Finished nodes are stepped over, so a range costs only the nodes in it that are new.
  const next = Int32Array.from({ length: count + 1 }, (_, node) => node);
  const unfinished = (from: number): number => {
    let node = from;
    while (next[node] !== node) node = next[node] = next[next[node] as number] as number;
    return node;
  };
  const frameOf = (node: number): { node: number; ranges: number[] } => {
    const barrier = barrierBefore[node] as number;
    const earlier = isBarrier(node) ? [Math.max(0, barrier), node - 1] : barrier < 0 ? [] : [barrier, barrier];
    return { node, ranges: [...earlier, ...rangesOf(node)] };
  };

  const onPath = new Uint8Array(count);
  for (let root = unfinished(0); root < count; root = unfinished(root)) {
    const path = [frameOf(root)];
    for (let top = path.at(-1); top; top = path.at(-1)) {
      onPath[top.node] = 1;
      const [first, last] = top.ranges.slice(-2);
      const node = first === undefined ? count : unfinished(Math.min(Math.max(first, 0), count));
      if (last === undefined) next[(path.pop() as typeof top).node] = top.node + 1;
      else if (node > last || node >= count) top.ranges.length -= 2;
      else if (onPath[node] === 0) path.push(frameOf(node));
      else return [...path.slice(path.findIndex((frame) => frame.node === node)).map((frame) => frame.node), node];
    }
  }
  return undefined;
}

/** Names a ring, with the middle of a long one left out. */
export function describeCycle(names: string[]): string {
  const shown = names.length > 12 ? [...names.slice(0, 6), '...', ...names.slice(-5)] : names;
  return `these wait for each other: ${shown.join(' -> ')}`;
}
