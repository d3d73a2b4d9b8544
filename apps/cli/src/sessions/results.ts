import { firstLine } from '@gridloom/errors';
import { decodeValue, LIMITS, LogStream, type Task, TASK_STATES } from '@gridloom/proto';
import { type Connection, downloadPayload, taskBatches } from '@gridloom/rpc';
import type { DataOptions } from '../commands/declare.ts';
import { connectBriefly } from '../grid.ts';
import { note, printable, printJsonList, write } from '../terminal/output.ts';
import { logPages } from './logs.ts';

interface Ended {
  task: Task;
  value: unknown;
  stdout: Buffer;
  stderr: Buffer;
}

/** A batch is printed once it holds about this much, so that large values are not all in memory at once. */
const BATCH_BYTES = 4 * LIMITS.batchBytes;

/** The ended tasks of a page, each with its value and its output. */
async function* withOutput(connection: Connection, sessionId: string, tasks: Task[]): AsyncGenerator<Ended> {
  const range = { sessionId, firstIndex: tasks[0]?.index ?? 0, lastIndex: tasks.at(-1)?.index ?? 0, finalOnly: true };
  const chunks = (async function* each() {
    for await (const page of logPages(connection, range)) yield* page;
  })();
  let next = await chunks.next();
  for (const task of tasks) {
    const output = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
    for (; !next.done && next.value.index <= task.index; next = await chunks.next()) {
      if (next.value.index === task.index)
        output[next.value.stream === LogStream.STDERR ? 'stderr' : 'stdout'].push(next.value.data);
    }
    const value = decodeValue(await downloadPayload(connection, task.result?.value ?? {}));
    yield { task, value, stdout: Buffer.concat(output.stdout), stderr: Buffer.concat(output.stderr) };
  }
}

async function* endedTasks(connection: Connection, sessionId: string): AsyncGenerator<Ended[]> {
  for await (const tasks of taskBatches(connection, { sessionId, withValues: true })) {
    let batch: Ended[] = [];
    let bytes = 0;
    for await (const ended of withOutput(
      connection,
      sessionId,
      tasks.filter(({ result }) => result),
    )) {
      batch.push(ended);
      const { jsonBlob, rawBlob } = ended.task.result?.value ?? {};
      bytes += (jsonBlob ?? rawBlob) ? BATCH_BYTES : ended.stdout.length + ended.stderr.length;
      if (bytes < BATCH_BYTES) continue;
      yield batch;
      [batch, bytes] = [[], 0];
    }
    yield batch;
  }
}

function jsonValue(value: unknown): unknown {
  return value instanceof Buffer ? { base64: value.toString('base64') } : (value ?? null);
}

function view({ task: { index, name, state, result }, value, stdout, stderr }: Ended): object {
  return {
    index,
    name: name || null,
    state: TASK_STATES[state],
    value: jsonValue(value),
    exitCode: result?.exitCode ?? null,
    error: result?.error || null,
    stdout: stdout.toString(),
    stderr: stderr.toString(),
  };
}

function plain({ task: { index, state, command, result }, value, stdout }: Ended): Buffer {
  const name = TASK_STATES[state];
  if (name !== 'succeeded')
    note(`task ${index} ${name}${result?.error ? `: ${printable(firstLine(result.error))}` : ''}`);
  if (command) return stdout;
  return Buffer.from(name === 'succeeded' ? `${JSON.stringify(jsonValue(value))}\n` : '');
}

export async function results(sessionId: string, options: DataOptions): Promise<void> {
  const batches = endedTasks(await connectBriefly(options), sessionId);
  if (options.json) {
    return printJsonList(
      (async function* items() {
        for await (const batch of batches) yield batch.map(view);
      })(),
    );
  }
  for await (const batch of batches) if (!(await write(Buffer.concat(batch.map(plain))))) return;
}
