/** A Node host: the process in which one environment's function tasks run. protocol.ts says how it works with its engine. */
import { createRequire } from 'node:module';
import { Socket } from 'node:net';
import { pathToFileURL } from 'node:url';
import { LIMITS } from '@gridloom/proto/limits';
import * as task from '@gridloom/task';
import { monotonicMs } from '../../../system/clock.ts';
import {
  type BatchMessage,
  FD,
  Frame,
  PROTOCOL_VERSION,
  type SetupMessage,
  SPOOLED_BATCH_BYTES,
  type ToHost,
} from '../../protocol.ts';
import { CARRIED_BYTES, writeSequel } from '../../sequel.ts';
import { messageReader } from '../../wire.ts';
import { describe } from './errors.ts';
import { captureConsole, emptyPipes, endOutput, usePipes } from './output.ts';
import { EnginePort } from './port.ts';
import { type Source, sources } from './sources.ts';
import { spoolResult, valueOf } from './spool.ts';
import { catchStrays } from './strays.ts';
import { toEngine, writeAll, writeFrame } from './to-engine.ts';

const { Context } = task;
const RESULT: task.ValueName = ['the result', 'result'];
/** How long a task may go on in a spoilt host before it is run again in another. */
const SPOILT_PATIENCE_MS = 15_000;
// A task may replace these.
const exit = process.exit.bind(process);
const cwd = process.cwd.bind(process);

let port: EnginePort;
let running: Source | undefined;
let startedMs = 0;
/** While a hook runs, how its failure is told. */
let stage: string | undefined;
/** Where `setup` left the process, and where each task starts. */
let home = '';
let spoilt = false;
let peakBytes = 0;

// The `gridloom` package in a host's folder takes its exports from here.
Reflect.set(globalThis, Symbol.for('gridloom'), { TaskStopped: task.TaskStopped });

async function prepare(run: () => Promise<void>): Promise<void> {
  try {
    await run();
    home = cwd();
    toEngine({ kind: 'ready' });
  } catch (error) {
    toEngine({ kind: 'setup-failed', error: `${stage ?? ''}: ${describe(error)}` });
  }
  stage = undefined;
}

async function setUp({ protocol, path, init, engine, files, values, pipes }: SetupMessage): Promise<void> {
  if (pipes) usePipes();
  stage = 'the module did not load';
  if (protocol !== PROTOCOL_VERSION) throw new Error(`this host does not know version ${protocol} of the protocol`);
  const loaded = (await import(pathToFileURL(path).href)) as object;
  const isCommonJs = path in createRequire(path).cache;
  const module = new task.TaskModule(isCommonJs ? { ...loaded, [task.COMMON_JS_MARK]: true } : loaded);
  port = new EnginePort(module, engine, files, values);
  stage = "the module's setup failed";
  port.environment = await port.module.hooks.setup?.(task.decode(valueOf(init)), {
    data: (id) => task.openData(port.files, id),
  });
}

async function update({ value, replace }: Extract<ToHost, { kind: 'update' }>): Promise<void> {
  stage = 'a state update failed';
  port.environment = await port.module.update(port.environment, valueOf(value), replace);
}

function writeFailure(thrown: unknown, endedMs: number): void {
  const mismatch = thrown instanceof task.InputMismatch;
  const packed = port.values === 'whole' && !mismatch ? task.packThrown(thrown) : undefined;
  if (packed !== undefined) writeFrame(Frame.thrown, packed);
  writeFrame(mismatch ? Frame.mismatch : Frame.error, describe(thrown), endedMs, endedMs - startedMs);
}

/** A sandbox has no /proc, so there a new peak only ends the batch, and the engine measures. */
function maySwell({ memoryBytes, sandboxed }: BatchMessage): boolean {
  if (memoryBytes === 0) return false;
  if (!sandboxed) return process.memoryUsage.rss() > memoryBytes;
  const earlier = peakBytes;
  peakBytes = 1024 * process.resourceUsage().maxRSS;
  return peakBytes > Math.max(earlier, memoryBytes);
}

/** The folder may have been made anew since. If it is gone, the next host finds out where tasks are to run now. */
function goHome(): void {
  try {
    process.chdir(home);
  } catch (error) {
    crash(error);
  }
}

async function runBatch(batch: BatchMessage): Promise<void> {
  const { sessionId, indexes, attempts, inputs, deadlineMs, endOnFailure } = batch;
  if (port.session !== sessionId && port.session !== '') {
    emptyPipes();
    goHome();
  }
  port.session = sessionId;
  port.files = batch.files ?? port.files;
  let spooledBytes = 0;
  startedMs = monotonicMs();
  writeFrame(Frame.began, '', startedMs);
  for (let at = 0; at < inputs.length && (at === 0 || (startedMs < deadlineMs && !spoilt)); at++) {
    const input = valueOf(inputs[at]);
    const saved = at === 0 && batch.saved ? { ...batch.saved, input, posted: valueOf(batch.saved.posted) } : undefined;
    const context = new Context(port, indexes[at] ?? 0, attempts[at] ?? 0, saved);
    const source = (running = { sessionId, context, lateLength: 0 });
    const referenced = batch.referenced?.[at]?.map(valueOf);
    let value: task.Value;
    let handedTo: number | undefined;
    let subtasks: task.SubtaskBatch[] | undefined;
    let failure: { thrown: unknown } | undefined;
    try {
      if (cwd() !== home) process.chdir(home);
      let result = sources.run(source, () =>
        saved ? port.module.resume(saved, context) : port.module.start(input, context, referenced),
      );
      if (task.isThenable(result)) result = await result;
      const encode = Context.isUnsettled(context) ? task.snapshot : task.encode;
      handedTo = Context.handedTo(context, result);
      if (handedTo === undefined)
        value = encode(result, port.values, RESULT, LIMITS.valueBytes) ?? Context.posted(context);
      if (batch.carries && Context.isUnsettled(context)) subtasks = await Context.takeSubtasks(context, CARRIED_BYTES);
    } catch (thrown) {
      failure = { thrown };
    }
    if (Context.isUnsettled(context))
      await Context.settle(context).catch((thrown: unknown) => (failure ??= { thrown }));
    running = undefined;
    Context.end(context);

    const endedMs = monotonicMs();
    endOutput(endedMs - startedMs, at === inputs.length - 1 || endedMs >= deadlineMs || failure !== undefined);
    if (!failure && (subtasks ?? handedTo) !== undefined)
      writeFrame(Frame.sequel, writeSequel(subtasks ?? [], handedTo));
    if (failure) {
      writeFailure(failure.thrown, endedMs);
      if (endOnFailure && !(failure.thrown instanceof task.InputMismatch)) break;
    } else if (value === undefined) writeFrame(Frame.none, '', endedMs, endedMs - startedMs);
    else if (task.isOver(value, LIMITS.inlinePayloadBytes))
      spooledBytes += spoolResult(value, batch.spoolAt + spooledBytes, endedMs, endedMs - startedMs);
    else writeFrame(Frame[task.encodingOf(value)], task.bodyOf(value), endedMs, endedMs - startedMs);
    if (maySwell(batch)) return toEngine({ kind: 'done', swollen: true });
    if (spooledBytes >= SPOOLED_BATCH_BYTES) break;
    startedMs = monotonicMs();
  }
  toEngine({ kind: 'done' });
}

/** As in plain Node, the process ends. The engine is told why first, if it is waiting for anything. */
function crash(error: unknown): never {
  if (running) {
    endOutput(0, true);
    writeFailure(error, monotonicMs());
    running = undefined;
    toEngine({ kind: 'done', spent: true });
  } else if (stage !== undefined) toEngine({ kind: 'setup-failed', error: `${stage}: ${describe(error)}` });
  else writeAll(2, Buffer.from(`${describe(error)}\n`));
  return exit(1);
}

/** The code that was cut short may have been about to answer the running task, which would then wait for ever. */
function spoil(): void {
  if (spoilt) return;
  spoilt = true;
  setTimeout(() => {
    if (!running) return;
    endOutput(0, true);
    running = undefined;
    toEngine({ kind: 'done', spent: true, abandoned: true });
    exit(1);
  }, SPOILT_PATIENCE_MS);
}

async function tearDown(): Promise<void> {
  await port.module.hooks.teardown?.(port.environment);
  exit(0);
}

function receive(message: ToHost): void {
  if (message.kind === 'batch') void runBatch(message);
  if (message.kind === 'setup') void prepare(() => setUp(message));
  if (message.kind === 'update') void prepare(() => update(message));
  if (message.kind === 'reply') port.answer(message);
  if (message.kind === 'teardown') void tearDown();
  if (message.kind === 'abort' && running) sources.run(running, Context.abort.bind(Context), running.context);
}

captureConsole(() => running ?? (stage === undefined ? undefined : 'hooks'));
catchStrays({ crash, spoil });
process.on('exit', () => running && endOutput(0, true));
const read = messageReader('engine', receive);
new Socket({ fd: FD.toHost, readable: true, writable: false }).on('data', read).on('close', () => exit(1));
