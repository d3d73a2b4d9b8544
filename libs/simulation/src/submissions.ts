import type * as scheduling from '@gridloom/scheduling';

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
  readonly session: scheduling.SessionView;
  readonly facts: scheduling.SessionFacts;
  endedMs: number | undefined;
  private readonly feeds = new Map<scheduling.QueueView, Feed>();

  constructor(
    private readonly scheduler: scheduling.Scheduler,
    { spec, priority, groups }: SessionPlan,
    key: number,
    readonly openedMs: number,
  ) {
    scheduler.apply({ kind: 'session-added', spec: { ...spec, key } });
    this.session = scheduler.sessions().get(spec.id) as scheduling.SessionView;
    let total = 0;
    for (const group of groups) {
      scheduler.apply({ kind: 'queue-added', session: this.session, shape: group.shape });
      this.feeds.set(this.session.allQueues.at(-1) as scheduling.QueueView, { group, firstIndex: total, loaded: 0 });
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
    this.scheduler.apply({ kind: 'session-updated', session: this.session, facts: Object.assign(this.facts, change) });
  }

  workMs({ queue, index }: scheduling.TaskView): number {
    const feed = this.feeds.get(queue);
    return feed?.group.workMs(index - feed.firstIndex) ?? 0;
  }

  /** True if it loaded any. */
  load(): boolean {
    let any = false;
    for (const [queue, feed] of this.feeds) {
      const { group, firstIndex, loaded } = feed;
      const length = loaded < group.count ? Math.min(this.scheduler.wantedTasks(queue), group.count - loaded) : 0;
      if (length === 0) continue;
      feed.loaded += length;
      const tasks = Array.from({ length }, (_, at) => ({
        index: firstIndex + loaded + at,
        bytes: 16,
        tag: group.tag?.(loaded + at),
      }));
      this.scheduler.apply({ kind: 'tasks-loaded', queue, tasks, hasBacklog: feed.loaded < group.count });
      any = true;
    }
    return any;
  }
}
