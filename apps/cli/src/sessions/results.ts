import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import { firstLine } from '@gridloom/errors';
import { type LogChunk, LogStream, type Task, TASK_STATES, TaskState } from '@gridloom/proto';
import { type Connection, downloadPayload } from '@gridloom/rpc';
import { showValue } from '@gridloom/task';
import { connectBriefly } from '../grid.ts';
import type { DataOptions } from '../options.ts';
import { type Batches, JSON_LIST, note, printable, printPieces } from '../terminal/output.ts';
import { type EndedTask, endedTasks } from './ended-tasks.ts';
import { failForCutOutput, StdoutTally } from './stdout-tally.ts';

const isStdout = ({ stream }: LogChunk): boolean => stream === LogStream.STDOUT;
const stdoutOf = (chunks: LogChunk[]): Buffer => Buffer.concat(chunks.filter(isStdout).map(({ data }) => data));
const escaped = (text: string): string => JSON.stringify(text).slice(1, -1);

async function valueOf(connection: Connection, { result }: Task): Promise<unknown> {
  return showValue(await downloadPayload(connection, result?.value ?? {}));
}

/** Yields a task's stdout, and says at the end if it was not whole. */
async function* checkedStdout(
  { task, output }: EndedTask,
  found: { stderr: Buffer[]; cut: boolean } = { stderr: [], cut: false },
): AsyncGenerator<Buffer> {
  const tally = new StdoutTally();
  let attempt = task.state === TaskState.SUCCEEDED ? task.attempts.at(-1) : undefined;
  for await (const chunks of output()) {
    for (const chunk of chunks) {
      tally.add(chunk);
      if (!isStdout(chunk)) found.stderr.push(chunk.data);
    }
    if (chunks.length === 0) continue;
    attempt = task.attempts.find(({ number }) => number === chunks[0]?.attempt);
    yield stdoutOf(chunks);
  }
  const fault = tally.fault(task, attempt);
  found.cut = fault !== undefined;
  if (fault !== undefined) failForCutOutput(printable(fault), note);
}

async function* base64Of(output: Batches<LogChunk>): AsyncGenerator<string> {
  const encoder = new StringDecoder('base64');
  for await (const chunks of output) yield encoder.write(stdoutOf(chunks));
  yield encoder.end();
}

/** Yields bytes as the inside of a JSON string. Returns whether they were UTF-8, and so have lost nothing. */
async function* textOf(pieces: AsyncIterable<Buffer>): AsyncGenerator<string, boolean> {
  const decoder = new StringDecoder();
  let unmatched: Buffer | undefined = Buffer.alloc(0);
  for await (const data of pieces) {
    const text = decoder.write(data);
    yield escaped(text);
    if (!unmatched) continue;
    const [given, bytes]: [Buffer, number] = [Buffer.concat([unmatched, data]), Buffer.byteLength(text)];
    unmatched = bytes <= given.length && isUtf8(given.subarray(0, bytes)) ? given.subarray(bytes) : undefined;
  }
  yield escaped(decoder.end());
  return unmatched?.length === 0;
}

/** In pieces, since stdout may be longer than a string can be. */
async function* jsonItem(connection: Connection, ended: EndedTask): AsyncGenerator<string> {
  const { index, name, state, result } = ended.task;
  const start = {
    index,
    name: name || null,
    state: TASK_STATES[state],
    value: await valueOf(connection, ended.task),
    exitCode: result?.exitCode ?? null,
    error: result?.error || null,
  };
  const found = { stderr: [], cut: false };
  yield `${JSON.stringify(start).slice(0, -1)},"stdout":"`;
  if (!(yield* textOf(checkedStdout(ended, found)))) {
    yield '","stdoutBase64":"';
    yield* base64Of(ended.output());
  }
  const stderr = Buffer.concat(found.stderr);
  const end = {
    stdoutCut: found.cut || undefined,
    stderr: stderr.toString(),
    stderrBase64: isUtf8(stderr) ? undefined : stderr.toString('base64'),
  };
  yield `",${JSON.stringify(end).slice(1)}`;
}

async function* asJson(connection: Connection, tasks: AsyncIterable<EndedTask>): AsyncGenerator<string> {
  let any = false;
  for await (const ended of tasks) {
    yield any ? JSON_LIST.between : JSON_LIST.start;
    any = true;
    yield* jsonItem(connection, ended);
  }
  yield any ? JSON_LIST.end : JSON_LIST.empty;
}

async function* asPlain(connection: Connection, tasks: AsyncIterable<EndedTask>): AsyncGenerator<string | Buffer> {
  for await (const ended of tasks) {
    const { index, state, command, result } = ended.task;
    if (state !== TaskState.SUCCEEDED)
      note(`task ${index} ${TASK_STATES[state]}${result?.error ? `: ${printable(firstLine(result.error))}` : ''}`);
    if (command) yield* checkedStdout(ended);
    else if (state === TaskState.SUCCEEDED) yield `${JSON.stringify(await valueOf(connection, ended.task))}\n`;
  }
}

export async function results(sessionId: string, options: DataOptions): Promise<void> {
  const connection = await connectBriefly(options);
  await printPieces((options.json ? asJson : asPlain)(connection, endedTasks(connection, sessionId)));
}
