import {
  type Branch,
  countsText,
  LIMITS,
  rangeText,
  SessionServiceService as Sessions,
  TaskTree,
  taskView,
} from '@gridloom/proto';
import { type Connection, pages } from '@gridloom/rpc';
import { printable } from '../terminal/output.ts';

export async function readTree(connection: Connection, sessionId: string): Promise<Branch[]> {
  const tree = new TaskTree();
  const request = { sessionId, limit: LIMITS.pageItems, tasks: undefined, indexes: [], withValues: false };
  for await (const { tasks } of pages((cursor) => connection.call(Sessions.listTasks, { ...request, cursor }))) {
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
