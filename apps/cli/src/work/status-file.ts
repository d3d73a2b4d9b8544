/** Writes disBatch's status file from what the grid has stored. */
import { accessSync, closeSync, constants, existsSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import { fileError } from '@gridloom/errors';
import { engineRow, Snippet, type Snippets, STATUS_COLUMNS, taskRow } from '@gridloom/formats';
import type { EngineCommandRun, Result, Task } from '@gridloom/proto';
import { LIMITS, LogStream, mergeRanges, pairsOf, TaskState } from '@gridloom/proto';
import { type Connection, taskBatches } from '@gridloom/rpc';
import { logPages } from '../sessions/logs.ts';
import type { Input } from './input.ts';

async function snippetsOf(connection: Connection, sessionId: string, tasks: Task[]): Promise<Map<number, Snippets>> {
  const wrote = ({ attempts }: Task): boolean =>
    attempts.some(({ usage }) => usage && usage.stdoutBytes + usage.stderrBytes > 0);
  const snippets = new Map(
    tasks.filter(wrote).map(({ index }) => [index, { stdout: new Snippet(), stderr: new Snippet() }]),
  );
  if (snippets.size === 0) return snippets;
  for (const { first, last } of pairsOf(mergeRanges(tasks.flatMap(({ index }) => [index, index])))) {
    for await (const chunks of logPages(connection, {
      sessionId,
      firstIndex: first,
      lastIndex: last,
      finalOnly: true,
    })) {
      for (const { index, stream, data } of chunks)
        snippets.get(index)?.[stream === LogStream.STDERR ? 'stderr' : 'stdout'].add(data);
    }
  }
  return snippets;
}

const pathOf = ({ prefix }: Input): string => `${prefix}_status.txt`;

/** Refuses what opening the file would, and makes nothing. */
export function checkStatusFile(input: Input): void {
  const path = pathOf(input);
  try {
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw fileError(path, error);
  }
}

export class StatusFile {
  readonly path: string;
  private readonly file: number;
  private readonly engineRuns = new Set<string>();

  constructor(
    private readonly input: Input,
    withHeader: boolean,
  ) {
    this.path = pathOf(input);
    try {
      // It may be the very file that is being resumed, and all that is known of that run.
      if (input.earlier && existsSync(this.path)) renameSync(this.path, `${this.path}.old`);
      this.file = openSync(this.path, 'w');
    } catch (error) {
      throw fileError(this.path, error);
    }
    if (withHeader) this.write([STATUS_COLUMNS.join('\t')]);
  }

  /** A cancelled task gets no row, so that it runs on a resume. */
  async addTasks(connection: Connection, sessionId: string, results: Result[]): Promise<void> {
    const { earlier } = this.input;
    const ran: number[] = [];
    const oldRows: string[] = [];
    for (const { index, state } of results) {
      const old = earlier?.rowOf(index);
      if (old !== undefined) oldRows.push(old);
      else if (state === TaskState.SUCCEEDED || state === TaskState.FAILED) ran.push(index);
      else continue;
      earlier?.supersede(index);
    }
    this.write(oldRows);
    for (let at = 0; at < ran.length; at += LIMITS.pageItems) {
      const indexes = ran.slice(at, at + LIMITS.pageItems);
      const rows = new Map<number, string>();
      for await (const tasks of taskBatches(connection, { sessionId, indexes })) {
        const snippets = await snippetsOf(connection, sessionId, tasks);
        for (const task of tasks)
          if (task.result) rows.set(task.index, taskRow(task, snippets.get(task.index), hostname()));
      }
      this.write(indexes.flatMap((index) => rows.get(index) ?? []));
    }
  }

  addEngineRuns(runs: EngineCommandRun[]): void {
    for (const run of runs) {
      const key = JSON.stringify([run.engine, run.visit, run.stop, run.number]);
      const command = this.input.spec.perEngine?.[run.stop ? 'stop' : 'start'][run.number];
      if (command && !this.engineRuns.has(key)) this.write([engineRow(run, command)]);
      this.engineRuns.add(key);
    }
  }

  close(): void {
    this.write(this.input.earlier?.rowsLeft() ?? []);
    closeSync(this.file);
  }

  private write(rows: string[]): void {
    try {
      if (rows.length > 0) writeFileSync(this.file, `${rows.join('\n')}\n`);
    } catch (error) {
      throw fileError(this.path, error);
    }
  }
}
