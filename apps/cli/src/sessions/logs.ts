import { setTimeout as sleep } from 'node:timers/promises';
import {
  type ListLogsRequest,
  type LogChunk,
  LogStream,
  logView,
  selectTasks,
  SessionServiceService as Sessions,
} from '@gridloom/proto';
import { type Connection, findTask } from '@gridloom/rpc';
import type { LogsOptions } from '../commands/looking.ts';
import { connectBriefly, connectPatiently } from '../grid.ts';
import { note, printJsonList, write } from '../terminal/output.ts';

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

/** Writes each chunk to the stream that it came from, with as few writes as their order allows. */
async function printChunks(chunks: LogChunk[]): Promise<void> {
  for (let start = 0, end = 1; start < chunks.length; end++) {
    const stream = chunks[start]?.stream;
    if (chunks[end]?.stream === stream) continue;
    const data = Buffer.concat(chunks.slice(start, end).map((chunk) => chunk.data));
    await write(data, stream === LogStream.STDERR ? process.stderr : process.stdout);
    start = end;
  }
}

export async function printLogs(connection: Connection, range: LogRange): Promise<void> {
  for await (const chunks of logPages(connection, range)) await printChunks(chunks);
}

async function* taskLog(
  connection: Connection,
  sessionId: string,
  given: string,
  follow: boolean,
): AsyncGenerator<LogChunk[]> {
  for (let cursor = ''; ; await sleep(FOLLOW_MS)) {
    // Output is stored before its result, so a read after the result is seen misses nothing.
    const { index, result } = await findTask(connection, { sessionId, tasks: selectTasks(given) });
    cursor = yield* logPages(connection, { sessionId, firstIndex: index, lastIndex: index, finalOnly: false }, cursor);
    if (!follow || result) return;
  }
}

export async function logs(sessionId: string, task: string, options: LogsOptions): Promise<void> {
  const connection = await (options.follow ? connectPatiently : connectBriefly)(options);
  const pages = taskLog(connection, sessionId, task, options.follow ?? false);
  if (options.json) {
    return printJsonList(
      (async function* items() {
        for await (const chunks of pages) yield chunks.map(logView);
      })(),
    );
  }

  let attempt = 1;
  for await (const chunks of pages) {
    for (const chunk of chunks) {
      if (chunk.attempt !== attempt) note(`--- attempt ${(attempt = chunk.attempt)}`);
      await printChunks([chunk]);
    }
    if (!process.stdout.writable) return;
  }
}
