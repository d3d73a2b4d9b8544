import { type Connection, taskBatches } from '@gridloom/rpc';
import { type Branch, countsText, rangeText, TaskTree, taskView } from '@gridloom/views';
import { printable } from '../terminal/output.ts';

export async function readTree(connection: Connection, sessionId: string): Promise<Branch[]> {
  const tree = new TaskTree();
  for await (const tasks of taskBatches(connection, { sessionId })) {
    for (const task of tasks) tree.add(taskView(task));
  }
  return tree.root.children;
}

export function treeLines(branches: Branch[], indent = ''): string[] {
  return branches.flatMap(({ title, counts, tasks, after, children }, at) => {
    const isLast = at === branches.length - 1;
    const own = tasks
      ? `  [task ${rangeText(tasks)}${after.length > 0 ? `, after ${after.map(rangeText).join(', ')}` : ''}]`
      : '';
    return [
      `${indent}${isLast ? '└─' : '├─'} ${printable(title)}: ${countsText(counts)}${own}`,
      ...treeLines(children, indent + (isLast ? '   ' : '│  ')),
    ];
  });
}
