import * as scheduling from '@gridloom/scheduling';

/** Tasks that differ only in how long they take. */
export interface TaskGroup {
  count: number;
  shape: scheduling.Shape;
  /** Of the task at this place in the group, on an engine of speed 1. It must give the same answer each time. */
  workMs: (place: number) => number;
  tag?: (place: number) => string | undefined;
}

export interface SessionPlan {
  spec: Omit<scheduling.SessionSpec, 'key'>;
  priority: number;
  groups: TaskGroup[];
}

interface Feed {
  group: TaskGroup;
  firstIndex: number;
  loaded: number;
}

/** A closed session with all its tasks, which are given to the scheduler a window at a time, as the broker does. */
export class Submission {
  readonly session: scheduling.Session;
  readonly facts: scheduling.SessionFacts;
  endedMs: number | undefined;
  private readonly feeds = new Map<scheduling.TaskQueue, Feed>();

  constructor(
    private readonly pool: scheduling.Pool,
    { spec, priority, groups }: SessionPlan,
    key: number,
    readonly openedMs: number,
  ) {
    this.session = scheduling.addSession(pool, { ...spec, key });
    let total = 0;
    for (const group of groups) {
      this.feeds.set(scheduling.addQueue(pool, this.session, group.shape), { group, firstIndex: total, loaded: 0 });
      total += group.count;
    }
    this.facts = { total, closed: true, cancelled: false, paused: false, priority };
    this.update({});
  }

  /** How many tasks the scheduler has been given. */
  get loaded(): number {
    return [...this.feeds.values()].reduce((sum, { loaded }) => sum + loaded, 0);
  }

  update(change: Partial<scheduling.SessionFacts>): void {
    scheduling.updateSession(this.pool, this.session, Object.assign(this.facts, change));
  }

  workMs({ queue, index }: scheduling.Task): number {
    const feed = this.feeds.get(queue);
    return feed?.group.workMs(index - feed.firstIndex) ?? 0;
  }

  /** True if it loaded any. */
  load(): boolean {
    let any = false;
    for (const [queue, feed] of this.feeds) {
      const { group, firstIndex, loaded } = feed;
      const length =
        loaded < group.count ? Math.min(scheduling.wantedTasks(this.pool, queue), group.count - loaded) : 0;
      if (length === 0) continue;
      feed.loaded += length;
      const specs = Array.from({ length }, (_, at) => ({
        index: firstIndex + loaded + at,
        bytes: 16,
        tag: group.tag?.(loaded + at),
      }));
      scheduling.addTasks(this.pool, queue, specs, feed.loaded < group.count);
      any = true;
    }
    return any;
  }
}
