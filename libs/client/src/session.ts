import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { invalid } from '@gridloom/errors';
import { check, type CommandInput, commandTask, priority, strict, toCommandTasks } from '@gridloom/formats';
import {
  decodeValue,
  type ExplainResponse,
  LIMITS,
  type Session as SessionMessage,
  SessionServiceService as Sessions,
  type SessionStatus,
  sessionView,
  type TaskSelector,
  type TaskSpec,
  type TaskStatus,
  taskView,
} from '@gridloom/proto';
import {
  type Connection,
  downloadPayload,
  findTask,
  resultBatches,
  type Stored,
  type SubmitOptions,
  Submitter,
  taskBatches,
} from '@gridloom/rpc';
import { Collector } from './collector.ts';
import { isInBlob, resultView, type TaskResult, withValue } from './results.ts';
import {
  type CallOptions,
  commandTasks,
  functionTasks,
  type Inputs,
  NO_OPTIONS,
  signalShape,
  type TaskOptions,
} from './task-options.ts';
import { shippedPayload } from './values.ts';

export interface Submitted {
  count: number;
  /** The indexes that the tasks got, in order. There is one range unless others submitted at the same time. */
  ranges: { first: number; count: number }[];
}

/** A task as it stands, with its final value or else the last that it posted. */
export type TaskUpdate<Output = unknown> = TaskStatus & { value: Output | undefined };

const WATCH_TASK_MS = 250;

const barrierOptions = strict({ check: z.boolean().optional(), name: z.string().optional(), ...signalShape });
const resultsOptions = strict({ after: z.int().min(0).default(0), ...signalShape });

function checkIterable(items: unknown, what: string): void {
  const iterable =
    typeof items === 'object' && items !== null && (Symbol.iterator in items || Symbol.asyncIterator in items);
  if (!iterable) throw invalid(`${what} takes an array or another iterable, sync or async`);
}

function selectorOf(task: number | string): TaskSelector {
  if (typeof task === 'string') return { name: task };
  return { index: check(z.int().min(0).max(LIMITS.sessionTasks), task, "a task's index") };
}

const statusOf = ({ session }: { session: SessionMessage | undefined }): SessionStatus =>
  sessionView(session as SessionMessage);

export class Session<Input = unknown, Output = unknown> {
  readonly #connection: Connection;
  readonly #submitter: Submitter;
  readonly #collector: Collector;
  readonly #submissions = new Set<Promise<void>>();

  /** @internal Use `grid.openSession` or `grid.session`. */
  constructor(
    connection: Connection,
    readonly id: string,
  ) {
    this.#connection = connection;
    this.#submitter = new Submitter(connection, id);
    this.#collector = new Collector(connection, id, this.#submitter);
  }

  /** Runs a task for each input, and gives their values in the same order. Rejects with a `TaskError` if one fails. */
  async map(inputs: Inputs<Input>, options: TaskOptions<Input> = NO_OPTIONS): Promise<Output[]> {
    checkIterable(inputs, 'map');
    const toTask = functionTasks(options, 'map');
    options.signal?.throwIfAborted();
    const collection = this.#collector.open();
    const { failed } = collection;
    const abort = (): void => failed.abort(options.signal?.reason);
    options.signal?.addEventListener('abort', abort);
    try {
      await new Promise<void>((resolve, reject) => {
        failed.signal.addEventListener('abort', () => reject(failed.signal.reason as Error));
        const submitting = this.#submit(inputs, toTask, (stored) => this.#collector.expect(collection, stored), {
          signal: failed.signal,
        });
        submitting.then(() => (collection.missing === 0 ? resolve() : void (collection.onComplete = resolve)), reject);
      });
      return collection.values as Output[];
    } finally {
      options.signal?.removeEventListener('abort', abort);
      this.#collector.close(collection);
    }
  }

  /** Adds a task for each input, and resolves once all are durable. It reads the inputs only as fast as they are stored. */
  async submit(inputs: Inputs<Input>, options: TaskOptions<Input> = NO_OPTIONS): Promise<Submitted> {
    checkIterable(inputs, 'submit');
    return this.#submitCounting(inputs, functionTasks(options, 'submit'), { signal: options.signal });
  }

  /** Adds commands, written as the tasks of a session file. They run in this process's directory unless `cwd` is set. */
  async submitCommands(commands: Inputs<CommandInput>, { signal }: CallOptions = {}): Promise<Submitted> {
    checkIterable(commands, 'submitCommands');
    return this.#submitCounting(commandTasks(commands, process.cwd()), (task) => task, { signal, together: true });
  }

  /**
   * Holds all later tasks until all earlier ones have ended, those that this object is still submitting among them.
   * With `check`, the rest is cancelled if a task since the last barrier has not succeeded.
   */
  async barrier(options: CallOptions & { check?: boolean; name?: string } = {}): Promise<Submitted> {
    const { check: checks, name, signal } = check(barrierOptions, options, 'barrier');
    const tasks = toCommandTasks(check(commandTask, { name, barrier: checks ? 'check' : true }, 'barrier'), '');
    await Promise.allSettled(this.#submissions);
    return this.#submitCounting(tasks, (task) => task, { signal });
  }

  /** Has each host call the module's `update` before any task that is submitted from now on. */
  appendState(value: unknown, options: CallOptions = {}): Promise<void> {
    return this.#updateState(value, false, options);
  }

  /** The same, in place of all earlier updates: a host that has missed those skips them. */
  setState(value: unknown, options: CallOptions = {}): Promise<void> {
    return this.#updateState(value, true, options);
  }

  /** Says that no more tasks will come, after any that this object is still submitting. */
  async close({ signal }: CallOptions = {}): Promise<void> {
    await Promise.allSettled(this.#submissions);
    await this.#connection.call(Sessions.closeSession, { sessionId: this.id }, signal);
  }

  /** Each task's result once, from the first and as they finish. It ends when the session is closed and all have. */
  async *results(options: CallOptions & { after?: number } = {}): AsyncGenerator<TaskResult<Output>> {
    const { after, signal } = check(resultsOptions, options, 'results');
    for await (const results of resultBatches(this.#connection, this.id, after, signal)) {
      for (const result of results) {
        signal?.throwIfAborted();
        yield resultView(isInBlob(result) ? await withValue(this.#connection, result, signal) : result);
      }
    }
  }

  async status({ signal }: CallOptions = {}): Promise<SessionStatus> {
    return statusOf(await this.#connection.call(Sessions.getSession, { sessionId: this.id }, signal));
  }

  /** The session's status now and as it changes, at most ten times a second, until it has ended. */
  async *watch({ signal }: CallOptions = {}): AsyncGenerator<SessionStatus> {
    for await (const response of this.#connection.stream(
      Sessions.watchSession,
      () => ({ sessionId: this.id }),
      signal,
    )) {
      yield statusOf(response);
    }
  }

  /** Resolves when the session has ended, for which it must have been closed or cancelled, or is in error-wait. */
  async wait(options: CallOptions = {}): Promise<SessionStatus> {
    for await (const status of this.watch(options))
      if (status.endedAt !== null || status.state === 'error-wait') return status;
    return this.status(options);
  }

  /** By index, with their attempts. */
  async *tasks({ signal }: CallOptions = {}): AsyncGenerator<TaskStatus> {
    for await (const tasks of taskBatches(this.#connection, { sessionId: this.id }, signal)) yield* tasks.map(taskView);
  }

  /** One task now and as its progress or its posted result changes, until it has ended. It may miss some. */
  async *watchTask(task: number | string, { signal }: CallOptions = {}): AsyncGenerator<TaskUpdate<Output>> {
    const query = { sessionId: this.id, tasks: selectorOf(task), withValues: true };
    for (let last: unknown; ; await sleep(WATCH_TASK_MS, undefined, { signal })) {
      const found = await findTask(this.#connection, query, signal);
      if (isDeepStrictEqual(found, last)) continue;
      last = found;
      const payload = await downloadPayload(this.#connection, found.result?.value ?? found.posted ?? {}, signal);
      yield { ...taskView(found), value: decodeValue(payload) as Output | undefined };
      if (found.result) return;
    }
  }

  /** Moves a running task, or else all, to other engines. Each goes on from its checkpoint. Returns how many. */
  async migrate(task?: number | string, { signal }: CallOptions = {}): Promise<number> {
    const request = { sessionId: this.id, tasks: task === undefined ? undefined : selectorOf(task) };
    return (await this.#connection.call(Sessions.migrateTasks, request, signal)).count;
  }

  /** Cancels all that has not ended, and closes the session. */
  async cancel(options: CallOptions = {}): Promise<SessionStatus> {
    // Checked, so that `cancel(3)` is refused rather than taken for the whole session.
    const { signal } = check(strict(signalShape), options, "cancel's options (cancelTask takes a task)");
    return statusOf(await this.#connection.call(Sessions.cancelSession, { sessionId: this.id }, signal));
  }

  /** Cancels the task with this index, or every task with this name. */
  async cancelTask(task: number | string, { signal }: CallOptions = {}): Promise<void> {
    await this.#connection.call(Sessions.cancelTasks, { sessionId: this.id, tasks: selectorOf(task) }, signal);
  }

  /** Runs a task again, or else all that have failed, even in a session that has ended. */
  async retry(task?: number | string, { signal }: CallOptions = {}): Promise<SessionStatus> {
    const request = { sessionId: this.id, tasks: task === undefined ? undefined : selectorOf(task) };
    return statusOf(await this.#connection.call(Sessions.retryTasks, request, signal));
  }

  /** Goes on without the task with this index, or every task with this name that has not succeeded. */
  async skip(task: number | string, { signal }: CallOptions = {}): Promise<SessionStatus> {
    return statusOf(
      await this.#connection.call(Sessions.skipTasks, { sessionId: this.id, tasks: selectorOf(task) }, signal),
    );
  }

  /** Cancels the session if need be, and deletes it with its results and output. */
  async delete({ signal }: CallOptions = {}): Promise<void> {
    await this.#connection.call(Sessions.deleteSession, { sessionId: this.id }, signal);
  }

  /** Starts no new task until `resume`, and suspends running commands. Running functions go on. */
  pause(options: CallOptions = {}): Promise<SessionStatus> {
    return this.#update({ paused: true }, options);
  }

  resume(options: CallOptions = {}): Promise<SessionStatus> {
    return this.#update({ paused: false }, options);
  }

  /** From 0, which suspends the session, to 10. */
  async setPriority(value: number, options: CallOptions = {}): Promise<SessionStatus> {
    return this.#update({ priority: check(priority, value, 'priority') }, options);
  }

  /** Why the session or one task waits, or why a task ran where it did. */
  async explain(task?: number | string, { signal }: CallOptions = {}): Promise<ExplainResponse> {
    const request = { sessionId: this.id, task: task === undefined ? undefined : selectorOf(task) };
    return this.#connection.call(Sessions.explain, request, signal);
  }

  async #update(change: { priority?: number; paused?: boolean }, { signal }: CallOptions): Promise<SessionStatus> {
    return statusOf(await this.#connection.call(Sessions.updateSession, { sessionId: this.id, ...change }, signal));
  }

  async #updateState(given: unknown, replace: boolean, { signal }: CallOptions): Promise<void> {
    const value = await shippedPayload(this.#connection, given, 'the update', signal);
    await this.#connection.call(
      Sessions.updateState,
      { sessionId: this.id, value, replace, key: randomUUID() },
      signal,
    );
  }

  async #submit<Item>(
    items: Inputs<Item>,
    toTask: (item: Item, position: number) => TaskSpec,
    onStored: (stored: Stored) => void,
    options: SubmitOptions,
  ): Promise<void> {
    const submission = this.#submitter.submit(items, toTask, onStored, options);
    this.#submissions.add(submission);
    await submission.finally(() => this.#submissions.delete(submission));
  }

  async #submitCounting<Item>(
    items: Inputs<Item>,
    toTask: (item: Item, position: number) => TaskSpec,
    options: SubmitOptions,
  ): Promise<Submitted> {
    const submitted: Submitted = { count: 0, ranges: [] };
    const note = ({ firstIndex, count }: Stored): void => {
      const last = submitted.ranges.at(-1);
      if (last && last.first + last.count === firstIndex) last.count += count;
      else submitted.ranges.push({ first: firstIndex, count });
      submitted.count += count;
    };
    await this.#submit(items, toTask, note, options);
    return submitted;
  }
}
