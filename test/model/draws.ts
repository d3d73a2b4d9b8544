/** Random sessions and tasks, in the model's terms and in the protocol's. */
import { Cleanup, OnFailure, PostscriptWhen, SessionSpec, TaskSpec } from '@gridloom/proto';
import { seededRandom } from '@gridloom/simulation';
import { range } from '../support.ts';

export const SCHEMES = ['parallel', 'spill-over', 'session-sequential', 'task-sequential'];
export const LIMITS = { licence: { pool: 1 }, seat: { engine: 1 } };

const COMMAND = { run: 'true' };
const CLEANUP_KINDS = { cleanup: Cleanup.ALWAYS, 'unless-failed': Cleanup.UNLESS_FAILED };
const ON_FAILURE = { stop: OnFailure.STOP, cancel: OnFailure.CANCEL };
const WHEN = { done: PostscriptWhen.DONE, error: PostscriptWhen.ERROR, always: PostscriptWhen.UNSPECIFIED };

export class Draws {
  constructor(seed) {
    this.random = seededRandom(seed);
  }

  chance(share) {
    return this.random() < share;
  }

  upTo(most) {
    return Math.floor(this.random() * (most + 1));
  }

  oneOf(items) {
    return items[this.upTo(items.length - 1)];
  }

  pool() {
    const slots = range(1 + this.upTo(1)).map(() => 1 + this.upTo(2));
    return { scheme: this.oneOf([...SCHEMES, 'parallel', 'session-sequential']), slots };
  }

  session(earlier) {
    const onFailure = this.oneOf([undefined, undefined, undefined, 'stop', 'cancel']);
    const redundantRescheduling = this.chance(0.35);
    const waits = earlier.length > 0 && this.chance(0.6);
    const options = {
      maxRetries: this.oneOf([0, 0, 1]),
      onFailure,
      maxFailures: this.oneOf([1, 1, 2]),
      // Which of several dependents fail before the rest is cancelled is left open.
      failOnDependencyFailure: onFailure !== 'cancel' && this.chance(0.2),
      engineBlacklisting: this.chance(0.2),
      maxActive: this.chance(0.15) ? 1 + this.upTo(1) : undefined,
      redundantRescheduling,
      cancelRedundant: redundantRescheduling && this.chance(0.2),
    };
    return {
      priority: this.oneOf([3, 5, 8]),
      options,
      after: waits && this.chance(0.3) ? { session: this.oneOf(earlier), state: 'pending' } : undefined,
      postscripts: range(!waits && this.chance(0.25) ? 1 + this.upTo(2) : 0).map(() => this.oneOf(Object.keys(WHEN))),
      cleanups: this.chance(0.3) ? 1 + this.upTo(1) : 0,
      others: waits ? earlier : [],
    };
  }

  /** The next tasks of a session. They may wait for tasks of `others`. */
  batch(session, others = []) {
    const tasks = [];
    const next = () => session.tasks.length + tasks.length;
    for (let left = 1 + this.upTo(5); left > 0; left--) {
      if (next() > 0 && this.chance(0.2)) tasks.push({ kind: this.oneOf(['barrier', 'check']) });
      const index = next();
      const forward = this.chance(0.08);
      tasks.push({
        after: forward
          ? [index + 1]
          : range(index > 0 && this.chance(0.4) ? 1 + this.upTo(1) : 0).map(() => this.upTo(index - 1)),
        outside: others.length > 0 && this.chance(0.4) ? this.waitOn(this.oneOf(others)) : undefined,
        limit: this.chance(0.2) ? this.oneOf(Object.keys(LIMITS)) : undefined,
        files: index % 3 === 1,
        ...(session.options.onFailure !== 'cancel' && this.chance(0.15) && { failWith: true }),
      });
      if (forward) tasks.push({});
      for (let count = this.chance(0.25) ? 1 + this.upTo(1) : 0, first = next() - 1; count > 0; count--)
        tasks.push({ kind: this.oneOf(Object.keys(CLEANUP_KINDS)), after: range(next()).slice(first) });
    }
    return tasks;
  }

  waitOn(session) {
    return { session, tasks: this.chance(0.7) ? [this.upTo(session.tasks.length - 1)] : undefined, state: 'pending' };
  }
}

export function sessionSpec(pool, { priority, options, after, postscripts, cleanups }) {
  const { onFailure, maxFailures, redundantRescheduling } = options;
  return SessionSpec.create({
    pool,
    priority,
    options: {
      ...options,
      onFailure: ON_FAILURE[onFailure],
      maxFailures: onFailure && maxFailures,
      taskMaxTime: redundantRescheduling ? { nanos: 1e6 } : undefined,
    },
    after: after && [{ sessionId: after.session.id }],
    postscripts: postscripts.map((when) => ({ command: COMMAND, when: WHEN[when] })),
    cleanup: range(cleanups).map(() => COMMAND),
  });
}

/** One with `files` gives some, and waits for others by taking theirs. */
export function taskSpec({ kind, after = [], outside, limit, failWith, files }) {
  if (kind === 'barrier' || kind === 'check') return TaskSpec.create({ barrier: { check: kind === 'check' } });
  const only = (index) => (index === undefined ? undefined : { first: index, last: index });
  const awaited = after.map((index) => ({ range: only(index) }));
  return TaskSpec.create({
    command: files ? { ...COMMAND, files: { sources: awaited, outputs: ['*'] } } : COMMAND,
    after: [
      ...(files ? [] : awaited),
      ...(outside ? [{ sessionId: outside.session.id, range: only(outside.tasks?.[0]) }] : []),
    ],
    needs: limit && { limits: [limit] },
    cleanup: CLEANUP_KINDS[kind],
    failOnDependencyFailure: failWith,
  });
}
