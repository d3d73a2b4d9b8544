/**
 * Cancels tasks only if they have never started. Of a spare task, only its engine knows that. So it is recalled, and is
 * cancelled if it comes back, before the round that could give it out again.
 */
import type { Scheduler, TaskView } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { SessionCache } from '../sessions/session-cache.ts';
import type { StoredTask, TaskRequests } from './task-requests.ts';

/** A task that its engine has not given back by then counts as started. */
const RECALL_MS = 3000;

interface Withdrawal {
  id: number;
  sessionKey: number;
  indexes: number[];
  untilMs: number;
  /** The spare tasks that it waits for, once it has begun. */
  recalled?: StoredTask[];
}

export class Withdrawals {
  private open: Withdrawal[] = [];
  /** Each waits a round, so that what was submitted before it has had its chance to start. */
  private readonly fresh: Withdrawal[] = [];

  constructor(
    private readonly db: store.Database,
    private readonly scheduler: Scheduler,
    private readonly cache: SessionCache,
    private readonly tasks: TaskRequests,
  ) {}

  get ids(): number[] {
    return [...this.open, ...this.fresh].map(({ id }) => id);
  }

  get wantsMore(): boolean {
    return this.open.some(({ recalled, sessionKey }) => !recalled && !this.cache.isFrozen(sessionKey));
  }

  add(id: number, { sessionKey, indexes }: { sessionKey: number; indexes: number[] }): void {
    this.fresh.push({ id, sessionKey, indexes, untilMs: this.scheduler.nowMs() + RECALL_MS });
  }

  /** Call in each round, after its reports. Returns the ids of those that are done. */
  async advance(): Promise<number[]> {
    const [done, left]: [number[], Withdrawal[]] = [[], this.fresh.splice(0)];
    for (const withdrawal of this.open) {
      if (!this.cache.isFrozen(withdrawal.sessionKey)) await this.step(withdrawal);
      if (withdrawal.recalled?.length === 0 || this.scheduler.nowMs() > withdrawal.untilMs) done.push(withdrawal.id);
      else left.push(withdrawal);
    }
    this.open = left;
    return done;
  }

  private async step(withdrawal: Withdrawal): Promise<void> {
    const { sessionKey, indexes, recalled } = withdrawal;
    const cached = this.cache.find(sessionKey);
    withdrawal.recalled = [];
    if (!cached) return;
    const { session } = cached;
    const known = indexes.filter((index) => index < session.total);
    for (const stored of recalled ?? (await store.selectUnstarted(this.db, sessionKey, known))) {
      const task = session.tasks.get(stored.index);
      if (task ? task.lastAttempt === 0 : !recalled) this.tasks.endOne(cached, stored, 'cancelled');
      else if (task && this.recall(task)) withdrawal.recalled.push(stored);
    }
  }

  /** False if it has started. */
  private recall({ state, lastAttempt, attempts: [attempt] }: TaskView): boolean {
    if (state !== 'placed' || lastAttempt > 1 || !attempt || attempt.slot.first === attempt) return false;
    this.scheduler.apply({ kind: 'attempt-recalled', attempt });
    return true;
  }
}
