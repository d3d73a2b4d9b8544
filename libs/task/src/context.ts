import { LIMITS } from '@gridloom/proto/limits';
import { type DataElement, type TaskContext, TaskStopped } from './api.ts';
import { type DataFiles, openData } from './data.ts';
import { batchBytes, inBatches, Indexes, ownIndex, type SubtaskBatch } from './subtasks.ts';
import { isReference, ResultReference } from './values/reference.ts';
import { isOver, snapshot, type Value, type ValueMode } from './values/value.ts';

/** Where a later attempt starts. */
export interface Saved {
  input: Value;
  /** Empty for the default export. */
  entry: string;
  progress: number | undefined;
  posted: Value;
  batches: number;
}

export interface News {
  progress: number | undefined;
  posted: Value;
}

/** What lies behind a context: an engine, or a test. */
export interface Port {
  readonly engine: string;
  readonly session: string;
  readonly environment: unknown;
  readonly files: DataFiles;
  readonly values: ValueMode;
  /** News is passed on no more often than this. */
  readonly newsPeriodMs: number;
  hasExport(name: string): boolean;
  log(context: Context, line: string): void;
  tell(context: Context, news: News): void;
  save(context: Context, saved: Saved): Promise<unknown>;
  /** Resolves with the index of the first. */
  add(context: Context, subtasks: SubtaskBatch): Promise<number>;
}

/** A call of `submit` waits for one turn of the event loop, in which most tasks end. */
interface Unsent {
  batches: SubtaskBatch[];
  answer: Indexes;
  resolve: (indexes: Promise<number[]>) => void;
}

/** What few tasks have. It is made only when one asks, since most tasks are over in microseconds. */
class Life {
  progress: number | undefined;
  posted: Value;
  postedIsNews = false;
  entry = '';
  batches = 0;
  toldMs = -Infinity;
  timer: NodeJS.Timeout | undefined;
  /** The calls that have not been answered. Additions go one after another, so that their numbers keep their order. */
  readonly calls = new Set<Promise<unknown>>();
  adding: Promise<unknown> | undefined;
  unsent: Unsent[] = [];
  sendSoon: NodeJS.Immediate | undefined;
  controller: AbortController | undefined;
}

/** A task's context. Its methods are getters, so that they work when they are taken out of it. */
export class Context implements TaskContext {
  readonly #port: Port;
  #life: Life | undefined;
  #ended = false;

  constructor(
    port: Port,
    readonly index: number,
    readonly attempt: number,
    resumed?: Saved,
  ) {
    this.#port = port;
    if (resumed) {
      const { entry, posted, batches } = resumed;
      this.#life = Object.assign(new Life(), { entry, posted, batches });
    }
  }

  get session(): string {
    return this.#port.session;
  }

  get engine(): string {
    return this.#port.engine;
  }

  get environment(): unknown {
    return this.#port.environment;
  }

  get signal(): AbortSignal {
    return (this.#live().controller ??= new AbortController()).signal;
  }

  get log(): (text: unknown) => void {
    return (text) => {
      if (!this.#ended) this.#port.log(this, `${String(text)}\n`);
    };
  }

  get data(): (id: string) => DataElement {
    return (id) => openData(this.#port.files, id);
  }

  get progress(): (value: number) => void {
    return (value) => {
      const life = this.#live();
      if (!Number.isFinite(value) || value < 0)
        throw new RangeError(`progress must be a number from 0, not ${String(value)}`);
      if (value < (life.progress ?? 0)) throw new RangeError(`progress fell from ${life.progress ?? 0} to ${value}`);
      life.progress = value;
      this.#tellSoon(life);
    };
  }

  get postResult(): (value: unknown) => void {
    return (value) => {
      const life = this.#live();
      life.posted = snapshot(value, this.#port.values, ['the posted result', 'result'], LIMITS.valueBytes);
      life.postedIsNews = true;
      this.#tellSoon(life);
    };
  }

  get checkpoint(): (input: unknown, entry?: string) => Promise<void> {
    return (input, entry) =>
      this.#call(async (life) => {
        if (entry !== undefined && !this.#port.hasExport(entry))
          throw new TypeError(
            `the checkpoint names ${JSON.stringify(entry)}, which is no function that the module exports`,
          );
        const { progress, posted } = life;
        const saved = {
          input: snapshot(input, this.#port.values, ['the checkpoint', 'checkpoint'], LIMITS.checkpointBytes),
          entry: entry ?? life.entry,
          progress,
          posted,
        };
        if (isOver(posted, LIMITS.checkpointBytes))
          throw new RangeError(
            `the posted result is over the limit of ${LIMITS.checkpointBytes / 2 ** 20} MiB for a checkpoint`,
          );
        this.#send(life);
        const { batches, adding } = life;
        if (adding) await adding;
        await this.#port.save(this, { ...saved, batches });
      });
  }

  get submit(): (inputs: Iterable<unknown>) => Promise<number[]> {
    return (inputs) => {
      if (this.#ended) return Promise.reject(new Error('the task has ended'));
      const life = this.#live();
      let batches: SubtaskBatch[];
      try {
        batches = inBatches(inputs, this.#port.values, this.session, life.batches);
      } catch (error) {
        return this.#call(() => Promise.reject(error as Error));
      }
      life.batches += batches.length;
      let resolve!: Unsent['resolve'];
      const answer = new Indexes((settle) => (resolve = settle));
      life.unsent.push({ batches, answer, resolve });
      life.sendSoon ??= setImmediate(() => this.#send(life));
      return answer;
    };
  }

  get resultOf(): <Value>(index: number) => ResultReference<Value> {
    return (index) => new ResultReference(this.session, index);
  }

  static abort(context: Context): void {
    (context.#live().controller ??= new AbortController()).abort(new TaskStopped());
  }

  static wasAborted(context: Context): boolean {
    return context.#life?.controller?.signal.aborted ?? false;
  }

  static hasEnded(context: Context): boolean {
    return context.#ended;
  }

  static posted(context: Context): Value {
    return context.#life?.posted;
  }

  /** Whether the task has calls out that it did not wait for. Then `settle` must come before its end. */
  static isUnsettled(context: Context): boolean {
    const life = context.#life;
    return life !== undefined && life.calls.size + life.unsent.length > 0;
  }

  /** The index of the task that is to give the answer, if a task's result says so. */
  static handedTo(context: Context, result: unknown): number | undefined {
    if (!isReference(result)) return undefined;
    const index = ownIndex(result, context.session, 'the result');
    if (index === context.index) throw new TypeError('the result refers to the task itself, which is a cycle');
    return index;
  }

  /**
   * Takes the subtasks that can travel with the result, in place of `settle`: all that are unsent, if they are small,
   * and nothing waits for their indexes or for another call.
   */
  static async takeSubtasks(context: Context, maxBytes: number): Promise<SubtaskBatch[] | undefined> {
    // An `await` that the task has begun shows only after a turn of the promise queue.
    await Promise.resolve();
    const life = context.#live();
    if (life.calls.size > 0 || life.unsent.some(({ answer }) => answer.isAwaited)) return undefined;
    const batches = life.unsent.flatMap((call) => call.batches);
    if (batches.reduce((sum, batch) => sum + batchBytes(batch), 0) > maxBytes) return undefined;
    clearImmediate(life.sendSoon);
    [life.unsent, life.sendSoon] = [[], undefined];
    return batches;
  }

  /** Rejects if one of those calls does. */
  static async settle(context: Context): Promise<void> {
    const life = context.#live();
    while (Context.isUnsettled(context)) {
      context.#send(life);
      for (const call of life.calls) await call;
      // What waited for an answer may make another call.
      await new Promise(setImmediate);
    }
  }

  static end(context: Context): void {
    const life = context.#life;
    if (life?.timer) context.#tell(life);
    clearImmediate(life?.sendSoon);
    context.#ended = true;
  }

  #live(): Life {
    return (this.#life ??= new Life());
  }

  #call<Answer>(make: (life: Life) => Promise<Answer>): Promise<Answer> {
    if (this.#ended) return Promise.reject(new Error('the task has ended'));
    const life = this.#live();
    const call = make(life);
    life.calls.add(call);
    const forget = (): void => void life.calls.delete(call);
    call.then(forget, forget);
    return call;
  }

  #send(life: Life): void {
    clearImmediate(life.sendSoon);
    life.sendSoon = undefined;
    for (const { batches, answer, resolve } of life.unsent.splice(0)) {
      const added = batches.map((subtasks) => {
        const adding = Promise.resolve(life.adding).then(() => this.#port.add(this, subtasks));
        life.adding = adding;
        return adding.then((first) => subtasks.inputs.map((_, at) => first + at));
      });
      resolve(Promise.all(added).then((indexes) => indexes.flat()));
      void this.#call(() => answer);
    }
  }

  #tellSoon(life: Life): void {
    if (this.#ended) return;
    const leftMs = life.toldMs + this.#port.newsPeriodMs - performance.now();
    if (leftMs <= 0) this.#tell(life);
    else life.timer ??= setTimeout(() => this.#tell(life), leftMs);
  }

  #tell(life: Life): void {
    clearTimeout(life.timer);
    life.timer = undefined;
    life.toldMs = performance.now();
    this.#port.tell(this, { progress: life.progress, posted: life.postedIsNews ? life.posted : undefined });
    life.postedIsNews = false;
  }
}
