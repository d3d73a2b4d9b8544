/** A task file on stdin runs line by line, as its writer goes on. Any other format is read whole. */
import { invalid } from '@gridloom/errors';
import {
  decodeLines,
  detectEncoding,
  type Reading,
  startsTaskFile,
  TaskFileReader,
  type Workload,
} from '@gridloom/formats';
import { LIMITS, type TaskSpec } from '@gridloom/proto';
import { readStream } from '../files.ts';

export interface Streamed extends Pick<Workload, 'format' | 'spec' | 'count'> {
  tasks(): AsyncIterable<TaskSpec>;
  /** Ends the tasks early, without waiting for the writer. */
  stop(): void;
  /** What ended the tasks early, if a bad line did. Those before it are not lost. */
  fault(): Error | undefined;
}

const NEWLINE = 0x0a;
const MAX_LINE_BYTES = 8 * LIMITS.commandBytes;

async function* chained(first: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield first;
  yield* rest;
}

async function* tasksIn(chunks: AsyncIterable<Buffer>, reader: TaskFileReader, file: string): AsyncGenerator<TaskSpec> {
  let partial: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([partial, chunk]);
    const end = bytes.lastIndexOf(NEWLINE) + 1;
    yield* reader.tasks(decodeLines(bytes.subarray(0, end), file, 'utf-8', reader.lines));
    partial = bytes.subarray(end);
    if (partial.length > MAX_LINE_BYTES) throw invalid(`${file}:${reader.lines + 1}:1: the line is too long`);
  }
  yield* reader.tasks(decodeLines(partial, file, 'utf-8', reader.lines));
}

/** Resolves at the first task, since per-engine commands come before it and the session must know them. */
async function stream(chunks: AsyncIterable<Buffer>, reading: Reading): Promise<Streamed> {
  const reader = new TaskFileReader(reading);
  reader.spec.name = reading.file;
  const all = tasksIn(chunks, reader, reading.file);
  const first = await all.next();
  let [stopped, fault] = [false, undefined as Error | undefined];
  async function* tasks(): AsyncGenerator<TaskSpec> {
    if (first.done) return;
    yield first.value;
    try {
      yield* all;
    } catch (error) {
      if (!stopped) fault = error as Error;
    }
  }
  const stop = (): void => {
    stopped = true;
    process.stdin.destroy();
  };
  return { format: 'tasks', spec: reader.spec, count: 0, tasks, stop, fault: () => fault };
}

export async function readStdin(reading: Reading): Promise<Streamed | Buffer> {
  const chunks = (process.stdin as AsyncIterable<Buffer>)[Symbol.asyncIterator]();
  const rest = { [Symbol.asyncIterator]: () => chunks };
  let start: Buffer = Buffer.alloc(0);
  let streams = reading.format === undefined || reading.format === 'tasks' ? undefined : false;
  while (streams === undefined) {
    const next = await chunks.next();
    if (next.done) return start;
    start = Buffer.concat([start, next.value]);
    const lines = start
      .subarray(0, start.lastIndexOf(NEWLINE) + 1)
      .toString()
      .replace(/^\uFEFF/, '');
    if (detectEncoding(start) !== 'utf-8' || start.length > MAX_LINE_BYTES) streams = false;
    else if (lines !== '') streams = reading.format === 'tasks' || startsTaskFile(lines);
  }
  return streams ? stream(chained(start, rest), reading) : readStream(chained(start, rest), reading.file);
}
