/** A host: the process in which one environment's function tasks run. protocol.ts says how it works with its engine. */
import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { LIMITS } from '@gridloom/proto/limits';
import * as task from '@gridloom/task';
import { monotonicMs } from '../clock.ts';
import { writeAll, writeFrame } from './journal-writer.ts';
import { captureConsole, endOutput } from './output.ts';
import { EnginePort, toEngine } from './port.ts';
import { type BatchMessage, FD, Frame, type Given, messageReader, type ToHost } from './protocol.ts';

const { Context } = task;

let port: EnginePort;
let running: task.Context | undefined;

// The `gridloom` package in a host's folder takes its exports from here.
Reflect.set(globalThis, Symbol.for('gridloom'), { TaskStopped: task.TaskStopped });

function valueOf(given: Given): task.Value {
  if (typeof given !== 'object' || given instanceof Uint8Array) return given;
  return given.json ? readFileSync(given.path, 'utf8') : readFileSync(given.path);
}

/** The error and the task's own part of its stack. */
function describe(error: unknown): string {
  if (error instanceof task.InputMismatch) return error.message.slice(0, 2 * LIMITS.errorBytes);
  const text = error instanceof Error ? (error.stack ?? String(error)) : `the task threw ${inspect(error)}`;
  const lines = text.slice(0, 2 * LIMITS.errorBytes).split('\n');
  return lines
    .filter((line) => !/^\s+at /.test(line) || !(line.includes(import.meta.url) || line.includes('node:')))
    .join('\n');
}

async function setUp({ path, init, engine, files }: Extract<ToHost, { kind: 'setup' }>): Promise<void> {
  let stage = 'the module did not load';
  try {
    port = new EnginePort(new task.TaskModule((await import(pathToFileURL(path).href)) as object), engine, files);
    stage = "the module's setup failed";
    port.environment = await port.module.hooks.setup?.(task.decode(valueOf(init)), {
      data: (id) => task.openData(port.files, id),
    });
    toEngine({ kind: 'ready' });
  } catch (error) {
    toEngine({ kind: 'setup-failed', error: `${stage}: ${describe(error)}` });
  }
}

async function update({ value, replace }: Extract<ToHost, { kind: 'update' }>): Promise<void> {
  try {
    port.environment = await port.module.update(port.environment, valueOf(value), replace);
    toEngine({ kind: 'ready' });
  } catch (error) {
    toEngine({ kind: 'setup-failed', error: `a state update failed: ${describe(error)}` });
  }
}

function spool(value: string | Uint8Array, endedMs: number, durationMs: number): void {
  const data = typeof value === 'string' ? Buffer.from(value) : value;
  writeAll(FD.spool, data, data.length, 0);
  toEngine({ kind: 'done', spooled: { json: data !== value, bytes: data.length, endedMs, durationMs } });
}

async function runBatch(batch: BatchMessage): Promise<void> {
  const { indexes, attempts, inputs, deadlineMs, endOnFailure, memoryBytes } = batch;
  port.session = batch.sessionId;
  port.files = batch.files ?? port.files;
  let startedMs = monotonicMs();
  writeFrame(Frame.began, '', startedMs);
  for (let at = 0; at < inputs.length && (at === 0 || startedMs < deadlineMs); at++) {
    const input = valueOf(inputs[at]);
    const saved = at === 0 && batch.saved ? { ...batch.saved, input, posted: valueOf(batch.saved.posted) } : undefined;
    const context = (running = new Context(port, indexes[at] ?? 0, attempts[at] ?? 0, saved));
    let value: task.Value;
    let failure: { thrown: unknown } | undefined;
    try {
      let result = saved ? port.module.resume(saved, context) : port.module.start(input, context);
      if (task.isThenable(result)) result = await result;
      value = task.encode(result, 'the result', LIMITS.valueBytes) ?? Context.posted(context);
    } catch (thrown) {
      failure = { thrown };
    }
    if (Context.isUnsettled(context))
      await Context.settle(context).catch((thrown: unknown) => (failure ??= { thrown }));
    running = undefined;
    Context.end(context);
    endOutput();

    const endedMs = monotonicMs();
    const durationMs = endedMs - startedMs;
    if (failure) {
      const mismatch = failure.thrown instanceof task.InputMismatch;
      writeFrame(mismatch ? Frame.mismatch : Frame.error, describe(failure.thrown), endedMs, durationMs);
      if (endOnFailure && !mismatch) break;
    } else if (value === undefined) writeFrame(Frame.none, '', endedMs, durationMs);
    else if (task.isOver(value, LIMITS.inlinePayloadBytes)) return spool(value, endedMs, durationMs);
    else writeFrame(typeof value === 'string' ? Frame.json : Frame.raw, value, endedMs, durationMs);
    if (memoryBytes > 0 && process.memoryUsage.rss() > memoryBytes) return toEngine({ kind: 'done', swollen: true });
    startedMs = monotonicMs();
  }
  toEngine({ kind: 'done' });
}

async function tearDown(): Promise<void> {
  await port.module.hooks.teardown?.(port.environment);
  process.exit(0);
}

function receive(message: ToHost): void {
  if (message.kind === 'batch') void runBatch(message);
  else if (message.kind === 'setup') void setUp(message);
  else if (message.kind === 'update') void update(message);
  else if (message.kind === 'reply') port.answer(message);
  else if (message.kind === 'teardown') void tearDown();
  else if (running) Context.abort(running);
}

captureConsole(() => running !== undefined);
new Socket({ fd: FD.toHost, readable: true, writable: false })
  .on(
    'data',
    messageReader((message) => receive(message as ToHost)),
  )
  .on('close', () => process.exit(1));
