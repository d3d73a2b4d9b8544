import { LIMITS, type LogChunk, type Task } from '@gridloom/proto';
import { type Connection, taskBatches } from '@gridloom/rpc';
import type { Batches } from '../terminal/output.ts';
import { logPages } from './logs.ts';

export interface EndedTask {
  task: Task;
  /** The output of the attempt that gave its result, as often as it is wanted. */
  output: () => Batches<LogChunk>;
}

/** More output than this is not held, but read from the grid as it is printed. */
const HELD_BYTES = 4 * LIMITS.batchBytes;

/** By index. Short outputs are read for many tasks at once. */
export async function* endedTasks(connection: Connection, sessionId: string): AsyncGenerator<EndedTask> {
  const pages = (firstIndex: number, lastIndex: number): AsyncGenerator<LogChunk[]> =>
    logPages(connection, { sessionId, firstIndex, lastIndex, finalOnly: true });
  async function* chunksOf(firstIndex: number, lastIndex: number): AsyncGenerator<LogChunk, undefined> {
    if (firstIndex <= lastIndex) for await (const page of pages(firstIndex, lastIndex)) yield* page;
  }

  for await (const batch of taskBatches(connection, { sessionId, withValues: true })) {
    const tasks = batch.filter(({ result }) => result);
    const lastIndex = tasks.at(-1)?.index ?? -1;
    let chunks = chunksOf(tasks[0]?.index ?? 0, lastIndex);
    let next = (await chunks.next()).value;
    for (const task of tasks) {
      const { index } = task;
      const held: LogChunk[] = [];
      let bytes = 0;
      for (; next && next.index <= index && bytes <= HELD_BYTES; next = (await chunks.next()).value) {
        if (next.index < index) continue;
        held.push(next);
        bytes += next.data.length;
      }
      if (bytes <= HELD_BYTES) {
        yield { task, output: () => [held] };
        continue;
      }
      yield { task, output: () => pages(index, index) };
      chunks = chunksOf(index + 1, lastIndex);
      next = (await chunks.next()).value;
    }
  }
}
