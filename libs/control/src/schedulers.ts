import { setTimeout as sleep } from 'node:timers/promises';
import { GridloomError } from '@gridloom/errors';
import type { Event } from '@gridloom/proto';
import { addRequest, type Database, readPools, type RequestDetail, takeAnswer } from '@gridloom/store';

/** Tells a pool's scheduler something. It may be lost: a scheduler also looks in Postgres now and then. */
export type Notify = (pool: string, event: Event) => void;

/** Long enough for a failover. */
const ANSWER_TIMEOUT_MS = 10_000;
const POLL_MS = { first: 4, most: 100 };

/** The way to the schedulers, wherever they run. */
export class Schedulers {
  constructor(
    private readonly db: Database,
    readonly notify: Notify,
  ) {}

  /** Resolves when the scheduler has committed the request. If it rejects, the request is still done later. */
  async ask(pool: string, detail: RequestDetail): Promise<object> {
    const id = await addRequest(this.db, pool, detail);
    this.notify(pool, { requestsAdded: true });
    const deadlineMs = performance.now() + ANSWER_TIMEOUT_MS;
    for (let delayMs = POLL_MS.first; performance.now() < deadlineMs; delayMs = Math.min(2 * delayMs, POLL_MS.most)) {
      await sleep(delayMs);
      const answer = await takeAnswer(this.db, id);
      if (answer) return answer;
    }
    const scheduled = (await readPools(this.db, pool)).some(({ scheduler }) => scheduler !== null);
    if (scheduled && (detail.kind === 'retry-tasks' || detail.kind === 'skip-tasks'))
      throw new GridloomError(
        'conflict',
        'the request is stored, and is not done yet: it is large, or waits for a cleanup or an earlier attempt to end',
      );
    throw new GridloomError('unreachable', `no broker is scheduling pool ${pool}; the request waits until one does`);
  }

  /** Puts a stored change in force. With no scheduler there is nothing to wait for: the next one reads it at its start. */
  async reload(pool: string | undefined, detail: RequestDetail): Promise<void> {
    const scheduled = (await readPools(this.db, pool)).filter(({ scheduler }) => scheduler !== null);
    await Promise.all(scheduled.map(({ name }) => this.ask(name, detail)));
  }
}
