import { randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { invalid, messageOf } from '@gridloom/errors';
import { check, type CommandInput, commandTask, priority, strict, toCommandTasks } from '@gridloom/formats';
import {
  type ExplainResponse,
  LIMITS,
  type Result,
  type Session as SessionMessage,
  SessionServiceService as Sessions,
  type TaskSelector,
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
import { Copier, ResultReference, type WithReferences } from '@gridloom/task';
import { type OutputFile, type SessionStatus, sessionView, type TaskStatus, taskView } from '@gridloom/views';
import { Collector } from './collector.ts';
import { commandTasks } from './commands.ts';
import { IndexSet } from './index-set.ts';
import { checkIterable, functionTasks, type Inputs, type Tasks } from './inputs.ts';
import { type Fetched, fetchOutputs, findOutput, outputBytes, outputFiles } from './outputs.ts';
import { isInBlob, resultView, type TaskResult, withValues } from './results.ts';
import { type CallOptions, describeTasks, NO_OPTIONS, signalShape, type TaskOptions } from './task-options.ts';
import { readTerms, type Terms } from './terms.ts';
import { copyOf, decodePayload, encodePayload, shipped } from './values.ts';

export interface Submitted {
  count: number;
  /** The indexes that the tasks got, in order. There is one range unless others submitted at the same time. */
  ranges: { first: number; count: number }[];
}

/** A task as it stands, with its final value or else the last that it posted. */
export type TaskUpdate<Output = unknown> = TaskStatus & { value: Output | undefined };

const WATCH_TASK_MS = 250;

const barrierOptions = strict({ check: z.boolean().optional(), name: z.string().optional(), ...signalShape });
const fetchOptions = strict({
  task: z.union([z.string(), z.number()], "must be a task's name or index").optional(),
  to: z.string().min(1).default('.'),
  ...signalShape,
});
const resultsOptions = strict({ after: z.int().min(0).default(0), ...signalShape });

function unlessAborted<Value>(signal: AbortSignal | undefined, promise: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => reject(signal?.reason as Error);
    signal?.addEventListener('abort', abort);
    void promise.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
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
  readonly #submissions = new Set<Promise<unknown>>();
  /** Of a session that was attached to, they are read when first needed. */
  #terms: Terms | undefined;
  #earlier: Promise<Terms> | undefined;

  /** @internal Use `grid.openSession` or `grid.session`. */
  constructor(
    connection: Connection,
    readonly id: string,
    terms?: Terms,
  ) {
    this.#terms = terms;
    this.#connection = connection;
    this.#submitter = new Submitter(connection, id);
    this.#collector = new Collector(connection, id, this.#submitter);
  }

  /** Runs a task for each input, and gives their values in the same order. Rejects with a `TaskError` if one fails. */
  async map(inputs: Inputs<WithReferences<Input>>, options: TaskOptions<Input> = NO_OPTIONS): Promise<Output[]> {
    checkIterable(inputs, 'map');
    const tasks = functionTasks(inputs as Inputs<Input>, describeTasks(options, 'map'), this.#terms, this.id);
    options.signal?.throwIfAborted();
    const collection = this.#collector.open();
    const { failed } = collection;
    const abort = (): void => failed.abort(options.signal?.reason);
    options.signal?.addEventListener('abort', abort);
    try {
      await new Promise<void>((resolve, reject) => {
        failed.signal.addEventListener('abort', () => reject(failed.signal.reason as Error));
        const submitting = this.#submit(tasks, (stored) => this.#collector.expect(collection, stored), {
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

  /** Adds a task for each input, and resolves once all are durable. A generator is read only as fast as they are stored. */
  async submit(inputs: Inputs<WithReferences<Input>>, options: TaskOptions<Input> = NO_OPTIONS): Promise<Submitted> {
    checkIterable(inputs, 'submit');
    const tasks = functionTasks(inputs as Inputs<Input>, describeTasks(options, 'submit'), this.#terms, this.id);
    return this.#submitCounting(tasks, { signal: options.signal });
  }

  /**
   * Stands for the result of a task that has been submitted. A task of any session with it in its input waits for that
   * task, as with `after`, and sees the value in its place. The value never comes by way of this process.
   */
  resultOf<Value = Output>(index: number): ResultReference<Value> {
    try {
      return new ResultReference(this.id, index);
    } catch (error) {
      throw invalid(messageOf(error));
    }
  }

  /**
   * Adds commands, written as the tasks of a session file. They run in this process's directory unless they or the
   * session have a `cwd`, and their `inputs` are taken from there.
   */
  async submitCommands(commands: Inputs<CommandInput>, { signal }: CallOptions = {}): Promise<Submitted> {
    checkIterable(commands, 'submitCommands');
    return this.#submitCounting(commandTasks(this.#connection, commands, signal), { signal, together: true });
  }

  /**
   * Holds all later tasks until all earlier ones have ended, those that this object is still submitting among them.
   * With `check`, the rest is cancelled if a task since the last barrier has not succeeded.
   */
  async barrier(options: CallOptions & { check?: boolean; name?: string } = {}): Promise<Submitted> {
    const { check: checks, name, signal } = check(barrierOptions, options, 'barrier');
    const tasks = toCommandTasks(check(commandTask, { name, barrier: checks ? 'check' : true }, 'barrier'));
    await Promise.allSettled(this.#submissions);
    return this.#submitCounting(() => tasks, { signal });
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

  /**
   * Each result once, from the first and as they finish. It ends when the session is closed and all have. A task that
   * is retried after its result was given comes again, with `replaces`.
   */
  async *results(options: CallOptions & { after?: number } = {}): AsyncGenerator<TaskResult<Output>> {
    const { after, signal } = check(resultsOptions, options, 'results');
    const given = new IndexSet();
    for await (const results of resultBatches(this.#connection, this.id, after, signal)) {
      const fetched = results.some(isInBlob) ? withValues(this.#connection, results, signal) : undefined;
      for (const result of results) {
        signal?.throwIfAborted();
        const view = resultView<Output>(fetched ? ((await fetched.next()).value as Result) : result);
        yield given.add(result.index) ? view : { ...view, replaces: true };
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
      yield { ...taskView(found), value: decodePayload(payload) as Output | undefined };
      if (found.result) return;
    }
  }

  /** The files that a task has given, or those with a name, or else all. They come by task and path. */
  outputs(task?: number | string, { signal }: CallOptions = {}): AsyncGenerator<OutputFile> {
    return outputFiles(this.#connection, this.#picking(task), signal);
  }

  /** The bytes of a file that a task has given, piece by piece. It throws after the last if they are not what was stored. */
  async *streamOutput(task: number | string, path: string, { signal }: CallOptions = {}): AsyncGenerator<Buffer> {
    const query = { sessionId: this.id, tasks: selectorOf(task) };
    const file = await findOutput(this.#connection, query, check(z.string(), path, 'the path'), signal);
    yield* outputBytes(this.#connection, file, signal);
  }

  /** The same in one piece. */
  readOutput(task: number | string, path: string, options: CallOptions = {}): Promise<Buffer> {
    return buffer(this.streamOutput(task, path, options));
  }

  /** Saves the files that have been given so far in the folder `to`, or else in this process's directory. */
  async fetch(options: CallOptions & { task?: number | string; to?: string } = {}): Promise<Fetched> {
    const { task, to, signal } = check(fetchOptions, options, 'fetch');
    return fetchOutputs(this.#connection, this.#picking(task), to, signal);
  }

  /** Moves a running task, or else all, to other engines. Each goes on from its checkpoint. Returns how many. */
  async migrate(task?: number | string, { signal }: CallOptions = {}): Promise<number> {
    const request = this.#picking(task);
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
    const request = this.#picking(task);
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

  #picking(task: number | string | undefined): { sessionId: string; tasks: TaskSelector | undefined } {
    return { sessionId: this.id, tasks: task === undefined ? undefined : selectorOf(task) };
  }

  async #update(change: { priority?: number; paused?: boolean }, { signal }: CallOptions): Promise<SessionStatus> {
    return statusOf(await this.#connection.call(Sessions.updateSession, { sessionId: this.id, ...change }, signal));
  }

  async #updateState(given: unknown, replace: boolean, { signal }: CallOptions): Promise<void> {
    const name = ['the update', 'update'] as const;
    const early = this.#terms && encodePayload(given, this.#terms.values, name);
    const copy = early ? undefined : copyOf(given, new Copier(true), name);
    const update = Promise.resolve(this.#turn()).then(async (terms) => {
      const value = await shipped(this.#connection, early ?? encodePayload(copy, terms.values, name), signal);
      const request = { sessionId: this.id, value, replace, key: randomUUID() };
      await this.#connection.call(Sessions.updateState, request, signal);
      return terms;
    });
    await unlessAborted(signal, this.#track(this.#holdBack(update)));
  }

  /** The session's terms, once the state updates that were begun before now are stored. */
  #turn(): Terms | Promise<Terms> {
    const learn = async (): Promise<Terms> => (this.#terms = await readTerms(this.#connection, this.id));
    return this.#earlier ?? this.#terms ?? this.#holdBack(learn());
  }

  /** Calls that are made meanwhile wait for it, and fail if it does. */
  #holdBack(earlier: Promise<Terms>): Promise<Terms> {
    const release = (): void => {
      if (this.#earlier === earlier) this.#earlier = undefined;
    };
    earlier.then(release, release);
    return (this.#earlier = earlier);
  }

  #track<Value>(submission: Promise<Value>): Promise<Value> {
    this.#submissions.add(submission);
    return submission.finally(() => this.#submissions.delete(submission));
  }

  #submit(tasks: Tasks, onStored: (stored: Stored) => void, options: SubmitOptions): Promise<void> {
    const send = (terms: Terms) => this.#submitter.submit(tasks(terms), (task) => task, onStored, options);
    const turn = this.#turn();
    return this.#track(turn instanceof Promise ? unlessAborted(options.signal, turn).then(send) : send(turn));
  }

  async #submitCounting(tasks: Tasks, options: SubmitOptions): Promise<Submitted> {
    const submitted: Submitted = { count: 0, ranges: [] };
    const note = ({ firstIndex, count }: Stored): void => {
      const last = submitted.ranges.at(-1);
      if (last && last.first + last.count === firstIndex) last.count += count;
      else submitted.ranges.push({ first: firstIndex, count });
      submitted.count += count;
    };
    await this.#submit(tasks, note, options);
    return submitted;
  }
}
