/** Reading the files that a session's commands have given. */
import { resolve } from 'node:path';
import { GridloomError, invalid } from '@gridloom/errors';
import { filesIn, OutputFolder, outputPages, type OutputsQuery } from '@gridloom/files';
import { quotePath } from '@gridloom/proto';
import { type Connection, readBlob } from '@gridloom/rpc';
import type { OutputFile } from '@gridloom/views';

export interface Fetched {
  /** How many files are in place, and their size together. */
  files: number;
  bytes: number;
}

const NAMED_PROBLEMS = 3;

export async function* outputFiles(
  connection: Connection,
  query: OutputsQuery,
  signal?: AbortSignal,
): AsyncGenerator<OutputFile> {
  for await (const tasks of outputPages(connection, query, signal)) {
    for (const { index, files } of tasks)
      for (const file of files ? await filesIn(connection, files, signal) : []) yield { task: index, ...file };
  }
}

/** Among the tasks that the query picks, only one may have given the path. */
export async function findOutput(
  connection: Connection,
  query: OutputsQuery,
  path: string,
  signal?: AbortSignal,
): Promise<OutputFile> {
  let found: OutputFile | undefined;
  for await (const file of outputFiles(connection, query, signal)) {
    if (file.path !== path) continue;
    if (found) throw invalid(`tasks ${found.task} and ${file.task} both give ${quotePath(path)}; give an index`);
    found = file;
  }
  if (found) return found;
  const task = query.tasks?.index ?? JSON.stringify(query.tasks?.name);
  throw new GridloomError('not-found', `task ${task} has given no file ${quotePath(path)}`);
}

export async function* outputBytes(
  connection: Connection,
  { hash }: OutputFile,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  for await (const { data } of readBlob(connection, hash, signal)) yield data;
}

/** Saves all that it can, and then rejects if that was not all. */
export async function fetchOutputs(
  connection: Connection,
  query: OutputsQuery,
  to: string,
  signal?: AbortSignal,
): Promise<Fetched> {
  const problems: string[] = [];
  let count = 0;
  const onProblem = (_task: number, message: string): void => {
    if (count++ < NAMED_PROBLEMS) problems.push(message);
  };
  const folder = new OutputFolder(connection, query.sessionId, resolve(to), { onProblem, signal });
  for await (const tasks of outputPages(connection, query, signal)) await folder.save(tasks);
  if (count > problems.length) problems.push(`and ${count - problems.length} more`);
  if (count > 0) throw new GridloomError('conflict', problems.join('; '));
  return folder.saved;
}
