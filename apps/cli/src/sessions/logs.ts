import { StringDecoder } from 'node:string_decoder';
import { setTimeout as sleep } from 'node:timers/promises';
import { selectTasks } from '@gridloom/formats';
import { type ListLogsRequest, type LogChunk, LogStream, SessionServiceService as Sessions } from '@gridloom/proto';
import { type Connection, findTask } from '@gridloom/rpc';
import { logView } from '@gridloom/views';
import { connectBriefly, connectPatiently } from '../grid.ts';
import type { LogsOptions } from '../options.ts';
import { note, printable, printJsonList, write } from '../terminal/output.ts';
import { failForCutOutput, StdoutTally } from './stdout-tally.ts';

export type LogRange = Omit<ListLogsRequest, 'cursor'>;

const FOLLOW_MS = 250;

/** All that is stored now, page by page. Returns the cursor from which later output will be found. */
export async function* logPages(
  connection: Connection,
  range: LogRange,
  from = '',
): AsyncGenerator<LogChunk[], string> {
  for (let cursor = from; ;) {
    const page = await connection.call(Sessions.listLogs, { ...range, cursor });
    yield page.chunks;
    ({ cursor } = page);
    if (!page.more) return cursor;
  }
}

/** Writes each chunk to the stream that it came from, with as few writes as their order allows. False if stdout has no reader. */
export async function printChunks(chunks: LogChunk[]): Promise<boolean> {
  let isRead = true;
  for (let start = 0, end = 1; start < chunks.length; end++) {
    const stream = chunks[start]?.stream;
    if (chunks[end]?.stream === stream) continue;
    const data = Buffer.concat(chunks.slice(start, end).map((chunk) => chunk.data));
    if (stream === LogStream.STDERR) await write(data, process.stderr);
    else isRead &&= await write(data);
    start = end;
  }
  return isRead;
}

/** Each chunk of each attempt, once. */
async function* taskLog(
  connection: Connection,
  sessionId: string,
  given: string,
  follow: boolean,
): AsyncGenerator<LogChunk[]> {
  const attempts = new Map<number, { next: number; tally: StdoutTally }>();
  const isNew = (chunk: LogChunk): boolean => {
    const seen = attempts.get(chunk.attempt) ?? { next: 0, tally: new StdoutTally() };
    if (chunk.number < seen.next) return false;
    attempts.set(chunk.attempt, { ...seen, next: chunk.number + 1 });
    seen.tally.add(chunk);
    return true;
  };
  async function* unseen(range: LogRange, from: string): AsyncGenerator<LogChunk[], string> {
    const pages = logPages(connection, range, from);
    for (let page = await pages.next(); ; page = await pages.next()) {
      if (page.done) return page.value;
      yield page.value.filter(isNew);
    }
  }

  for (let cursor = ''; ; await sleep(FOLLOW_MS)) {
    // Output is stored before its result, so a read after the result is seen misses nothing.
    const task = await findTask(connection, { sessionId, tasks: selectTasks(given) });
    const range = { sessionId, firstIndex: task.index, lastIndex: task.index, finalOnly: false };
    // A cursor that has gone on to a redundant attempt has passed what the first wrote since.
    cursor = yield* unseen(range, task.result && task.attempts.length > 1 ? '' : cursor);
    if (follow && !task.result) continue;
    for (const attempt of task.attempts) {
      const fault = (attempts.get(attempt.number)?.tally ?? new StdoutTally()).fault(task, attempt);
      if (fault !== undefined) failForCutOutput(printable(fault), note);
    }
    return;
  }
}

/** A character that two chunks share is given whole with the second. */
async function* logItems(pages: AsyncIterable<LogChunk[]>): AsyncGenerator<object[]> {
  const decoders = new Map<string, StringDecoder>();
  for await (const chunks of pages) {
    yield chunks.map((chunk) => {
      const key = `${chunk.attempt} ${chunk.stream}`;
      const decoder = decoders.get(key) ?? new StringDecoder();
      decoders.set(key, decoder);
      return { ...logView(chunk), text: decoder.write(chunk.data) };
    });
  }
}

export async function logs(sessionId: string, task: string, options: LogsOptions): Promise<void> {
  const connection = await (options.follow ? connectPatiently : connectBriefly)(options);
  const pages = taskLog(connection, sessionId, task, options.follow ?? false);
  if (options.json) return printJsonList(logItems(pages));

  let attempt = 1;
  for await (const chunks of pages) {
    for (const chunk of chunks) {
      if (chunk.attempt !== attempt) note(`--- attempt ${(attempt = chunk.attempt)}`);
      if (!(await printChunks([chunk]))) return;
    }
  }
}
