import type { TaskContext } from 'gridloom';

/** A leaf; values to add; a node of a tree that grows by itself; or a range whose numbers are to be added. */
export type TreeInput = number | number[] | { node: number; nodes: number } | { from: number; to: number };

async function handOver(from: number, to: number, context: TaskContext<unknown, TreeInput, number>) {
  const middle = (from + to) >> 1;
  const parts = await context.submit([
    { from, to: middle },
    { from: middle, to },
  ]);
  const [merge = NaN] = await context.submit([parts.map((index) => context.resultOf(index))]);
  return context.resultOf(merge);
}

export default function tree(input: TreeInput, context: TaskContext<unknown, TreeInput, number>) {
  if (typeof input === 'number') return input;
  if (Array.isArray(input)) return input.reduce((sum, value) => sum + value, 0);
  if ('from' in input) return input.to - input.from === 1 ? input.from : handOver(input.from, input.to, context);
  const { node, nodes } = input;
  const children = [2 * node + 1, 2 * node + 2].filter((child) => child < nodes);
  if (children.length > 0) void context.submit(children.map((child) => ({ node: child, nodes })));
  return node;
}
