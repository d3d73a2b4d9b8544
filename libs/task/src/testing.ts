/** Runs a task in this process, with no grid, through the same code that a host uses. */
import { createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DATA_PREFIX, LIMITS } from '@gridloom/proto/limits';
import { Context, type Port, type Saved } from './context.ts';
import { type DataFiles, openData } from './data.ts';
import { TaskModule } from './invoke.ts';
import { decodeInput } from './values/input.ts';
import { ResultReference } from './values/reference.ts';
import { decode, snapshot, type ValueMode } from './values/value.ts';

export interface RunTaskOptions {
  /** What the module's `setup` is called with. */
  init?: unknown;
  /** State updates, which are appended in order before the task. */
  updates?: unknown[];
  /** Data elements, by the name or id that the task opens each with. */
  data?: Record<string, string | Uint8Array>;
  /** As a session's option of this name. */
  values?: ValueMode;
  /** Asks the task to stop. */
  signal?: AbortSignal;
  /** Asks it to stop once it has saved this many checkpoints. */
  stopAfterCheckpoints?: number;
  /** An earlier run, from whose last checkpoint this one goes on as the next attempt. */
  after?: TaskRun;
}

export interface TaskRun<Output = unknown> {
  state: 'succeeded' | 'stopped';
  attempt: number;
  /** What a client would get, if it succeeded. */
  value: Output | undefined;
  /** If it returned a reference: the index of the task that is to give its answer. It is 0, and its subtasks count from 1. */
  handedTo?: number;
  progress: number | undefined;
  /** All that it posted, saved, added and gave to `context.log`, in order. References stay as `resultOf` made them. */
  posted: Output[];
  checkpoints: unknown[];
  subtasks: unknown[];
  log: string;
}

const SESSION = 'test';

const lastSaved = new WeakMap<TaskRun, Saved | undefined>();

async function writeData(folder: string, data: Record<string, string | Uint8Array>): Promise<DataFiles> {
  const files: DataFiles = new Map();
  for (const [name, content] of Object.entries(data)) {
    const hash = createHash('sha256').update(content).digest('hex');
    const file = { hash, path: join(folder, hash), length: Buffer.byteLength(content) };
    await writeFile(file.path, content);
    files.set(name.replace(DATA_PREFIX, ''), file).set(hash, file);
  }
  return files;
}

function recordingPort(
  run: TaskRun,
  module: TaskModule,
  onSave: () => void,
): Omit<Port, 'environment' | 'files' | 'values'> {
  return {
    engine: 'test',
    session: SESSION,
    newsPeriodMs: 0,
    hasExport: (name) => module.has(name),
    log: (_, line) => (run.log += line),
    tell(_, { progress, posted }) {
      run.progress = progress;
      if (posted !== undefined) run.posted.push(decode(posted));
    },
    save(_, saved) {
      lastSaved.set(run, saved);
      run.checkpoints.push(decode(saved.input));
      onSave();
      return new Promise(setImmediate);
    },
    add(_, { inputs, references }) {
      const first = run.subtasks.length + 1;
      for (const [at, input] of inputs.entries()) {
        const parts = (references[at] ?? []).map((index) => new ResultReference(SESSION, index));
        run.subtasks.push(decodeInput(input, parts));
      }
      return Promise.resolve(first);
    },
  };
}

/** `task` is a module, as `import * as` gives it, or just its function or class. It rejects with whatever fails the task. */
export async function runTask<Output = unknown>(
  task: object,
  input?: unknown,
  { init, updates = [], data = {}, values = 'whole', signal, stopAfterCheckpoints, after }: RunTaskOptions = {},
): Promise<TaskRun<Output>> {
  const module = new TaskModule(typeof task === 'function' ? { default: task } : task);
  const saved = after && lastSaved.get(after);
  const run: TaskRun<Output> = {
    state: 'succeeded',
    attempt: (after?.attempt ?? 0) + 1,
    value: undefined,
    progress: undefined,
    posted: [],
    checkpoints: [],
    subtasks: [],
    log: '',
  };
  lastSaved.set(run, saved);

  const folder = await mkdtemp(join(tmpdir(), 'gridloom-task-'));
  try {
    const files = await writeData(folder, data);
    const sent = (value: unknown, root: string) => snapshot(value, values, [`the ${root}`, root], LIMITS.valueBytes);
    let environment = await module.hooks.setup?.(decode(sent(init, 'init')), { data: (id) => openData(files, id) });
    for (const update of updates) environment = await module.update(environment, sent(update, 'update'), false);

    const stop = (): void => Context.abort(context);
    const port = recordingPort(run, module, () => run.checkpoints.length === stopAfterCheckpoints && stop());
    const context: Context = new Context({ ...port, environment, files, values }, 0, run.attempt, saved);
    signal?.addEventListener('abort', stop);
    try {
      const running = saved ? module.resume(saved, context) : module.start(sent(input, 'input'), context);
      if (signal?.aborted) stop();
      const result: unknown = await running;
      const handedTo = Context.handedTo(context, result);
      const value = handedTo === undefined ? (sent(result, 'result') ?? Context.posted(context)) : undefined;
      await Context.settle(context);
      if (!Context.wasAborted(context)) run.value = decode(value) as Output;
      if (!Context.wasAborted(context) && handedTo !== undefined) run.handedTo = handedTo;
    } catch (error) {
      if (!Context.wasAborted(context)) throw error;
      await Context.settle(context);
    } finally {
      signal?.removeEventListener('abort', stop);
      Context.end(context);
      await module.hooks.teardown?.(environment);
    }
    if (Context.wasAborted(context)) run.state = 'stopped';
    return run;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
