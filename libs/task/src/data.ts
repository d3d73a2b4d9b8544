import { createReadStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { DATA_PREFIX } from '@gridloom/proto/limits';
import type { DataElement } from './api.ts';

/** By name or by hash. */
export type DataFiles = Map<string, { hash: string; path: string; length: number }>;

export function openData(files: DataFiles, id: unknown): DataElement {
  const file = files.get(String(id).replace(DATA_PREFIX, ''));
  if (!file)
    throw new RangeError(
      `the data element ${String(id).slice(0, 100)} is named in neither the task's input nor its session`,
    );
  const { hash, path, length } = file;
  return { id: DATA_PREFIX + hash, length, path, stream: () => createReadStream(path), read: () => readFile(path) };
}
