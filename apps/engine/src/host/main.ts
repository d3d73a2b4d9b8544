/** A host: the process in which one environment's function tasks run. protocol.ts says how it works with its engine. */
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { messageOf } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto/limits';
import { monotonicMs } from '../clock.ts';
import { captureConsole, Context } from './context.ts';
import { writeFrame } from './journal-writer.ts';
import { Frame, type FromHost, type ToHost, type Value } from './protocol.ts';

interface TaskModule {
  default: (input: unknown, context: Context) => unknown;
  setup?: (init: unknown) => unknown;
  teardown?: (environment: unknown) => unknown;
}

const toEngine = process.send?.bind(process) as (message: FromHost) => void;
// Libraries that find `process.send` use it.
delete process.send;

let taskModule: TaskModule;
let environment: unknown;
let engine = '';
let running: Context | undefined;

function decode(value: Value): unknown {
  return typeof value === 'string' ? JSON.parse(value) : value;
}

function encode(result: unknown): Value {
  if (result === undefined || result instanceof Uint8Array) return result;
  try {
    const json = JSON.stringify(result) as string | undefined;
    if (json === undefined) throw new Error(`it is a ${typeof result}`);
    return json;
  } catch (error) {
    throw new TypeError(`the result is neither JSON nor bytes: ${messageOf(error)}`, { cause: error });
  }
}

/** The error and the task's own part of its stack. */
function describe(error: unknown): string {
  const text = error instanceof Error ? (error.stack ?? String(error)) : `the task threw ${inspect(error)}`;
  const lines = text.slice(0, 2 * LIMITS.errorBytes).split('\n');
  return lines
    .filter((line) => !/^\s+at /.test(line) || !(line.includes(import.meta.url) || line.includes('node:')))
    .join('\n');
}

async function load(path: string): Promise<TaskModule> {
  let loaded = (await import(pathToFileURL(path).href)) as { default?: unknown };
  // CommonJS arrives as a default export that holds the real ones.
  if (typeof loaded.default === 'object' && loaded.default !== null) loaded = loaded.default;
  if (typeof loaded.default !== 'function') throw new TypeError('its default export is not a function');
  return loaded as TaskModule;
}

async function setUp(message: Extract<ToHost, { kind: 'setup' }>): Promise<void> {
  ({ engine } = message);
  let stage = 'the module did not load';
  try {
    taskModule = await load(message.path);
    stage = "the module's setup failed";
    environment = await taskModule.setup?.(decode(message.init));
    toEngine({ kind: 'ready' });
  } catch (error) {
    toEngine({ kind: 'setup-failed', error: `${stage}: ${describe(error)}` });
  }
}

function isLarge(value: Value): boolean {
  if (value === undefined || 3 * value.length <= LIMITS.inlinePayloadBytes) return false;
  return Buffer.byteLength(value) > LIMITS.inlinePayloadBytes;
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

async function runBatch({
  sessionId,
  indexes,
  attempts,
  inputs,
  deadlineMs,
}: Extract<ToHost, { kind: 'batch' }>): Promise<void> {
  let startedMs = monotonicMs();
  writeFrame(Frame.began, '', startedMs);
  for (let at = 0; at < inputs.length && (at === 0 || startedMs < deadlineMs); at++) {
    const context = (running = new Context(sessionId, indexes[at] ?? 0, attempts[at] ?? 0, engine, environment));
    let value: Value;
    let error: string | undefined;
    try {
      const result = taskModule.default(decode(inputs[at]), context);
      value = encode(isThenable(result) ? await result : result);
    } catch (thrown) {
      error = describe(thrown);
    }
    running = undefined;
    Context.end(context);

    const endedMs = monotonicMs();
    const durationMs = endedMs - startedMs;
    if (isLarge(value)) return toEngine({ kind: 'done', large: { value, endedMs, durationMs } });
    if (error !== undefined) writeFrame(Frame.error, error, endedMs, durationMs);
    else if (value === undefined) writeFrame(Frame.none, '', endedMs, durationMs);
    else writeFrame(typeof value === 'string' ? Frame.json : Frame.raw, value, endedMs, durationMs);
    startedMs = monotonicMs();
  }
  toEngine({ kind: 'done' });
}

async function tearDown(): Promise<void> {
  await taskModule.teardown?.(environment);
  process.exit(0);
}

captureConsole(() => running);
process.on('disconnect', () => process.exit(1));
process.on('message', (message: ToHost) => {
  if (message.kind === 'batch') void runBatch(message);
  else if (message.kind === 'setup') void setUp(message);
  else if (message.kind === 'teardown') void tearDown();
  else if (running) Context.abort(running);
});
