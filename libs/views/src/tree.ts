/** A session's tasks as a tree: a job script's by its titles, and any other's by runs of tasks that are alike. */
import type { TaskStatus } from './statuses.ts';

export interface Branch {
  title: string;
  /** Of its own tasks and of all below it. */
  counts: Partial<Record<TaskStatus['state'], number>>;
  /** Its own tasks. */
  tasks: { first: number; last: number } | null;
  after: TaskStatus['after'];
  children: Branch[];
}

/** Later tasks are counted together in one more. */
const MAX_BRANCHES = 10_000;

const branch = (title: string): Branch => ({ title, counts: {}, tasks: null, after: [], children: [] });

export class TaskTree {
  readonly root = branch('');
  private size = 0;
  /** A task's expansion comes long after it, and finds it here. */
  private readonly latest = new Map<Branch, Map<string, Branch>>();

  add({ index, name, state, path, after, barrier, command }: TaskStatus): void {
    const plain = name ?? (barrier ? 'barrier' : command === null ? 'function tasks' : 'commands');
    const titles = this.size >= MAX_BRANCHES ? ['more tasks'] : path.length > 0 ? path : [plain];
    let at = this.root;
    titles.forEach((title, depth) => {
      const known = this.latest.get(at)?.get(title);
      const isOwn = depth === titles.length - 1 && this.size < MAX_BRANCHES;
      const goesOn =
        known?.tasks?.last === index - 1 && (path.length > 0 || JSON.stringify(known.after) === JSON.stringify(after));
      at = known && (!isOwn || !known.tasks || goesOn) ? known : this.grow(at, title);
      at.counts[state] = (at.counts[state] ?? 0) + 1;
    });
    at.tasks = { first: at.tasks?.first ?? index, last: index };
    if (at.tasks.first === index && path.length === 0) at.after = after;
  }

  private grow(parent: Branch, title: string): Branch {
    const child = branch(title);
    this.size++;
    parent.children.push(child);
    this.latest.set(parent, (this.latest.get(parent) ?? new Map<string, Branch>()).set(title, child));
    return child;
  }
}

export const rangeText = ({ first, last }: { first: number; last: number }): string =>
  first === last ? String(first) : `${first}-${last}`;

/** Such as `failed`, or `3 succeeded, 1 running`. */
export function countsText(counts: Branch['counts']): string {
  const entries = Object.entries(counts).filter(([, count]) => count > 0);
  return entries
    .map(([state, count]) => (entries.length === 1 && count === 1 ? state : `${count} ${state}`))
    .join(', ');
}
