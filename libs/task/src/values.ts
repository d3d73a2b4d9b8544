import { createReadStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { messageOf } from '@gridloom/errors';
import { DATA_PREFIX } from '@gridloom/proto/limits';
import type { DataElement } from './api.ts';

/** JSON text, bytes, or no value. */
export type Value = string | Uint8Array | undefined;

/** By name or by hash. */
export type DataFiles = Map<string, { hash: string; path: string; length: number }>;

export function decode(value: Value): unknown {
  return typeof value === 'string' ? JSON.parse(value) : value;
}

export function sizeOf(value: Value): number {
  return value === undefined ? 0 : Buffer.byteLength(value);
}

export function isOver(value: Value, bytes: number): boolean {
  return value !== undefined && 3 * value.length > bytes && sizeOf(value) > bytes;
}

/** `what` names the value in an error. */
export function encode(value: unknown, what: string, maxBytes: number): Value {
  let encoded: Value;
  try {
    encoded = value === undefined || value instanceof Uint8Array ? value : JSON.stringify(value);
    if (encoded === undefined && value !== undefined) throw new Error(`it is a ${typeof value}`);
  } catch (error) {
    throw new TypeError(`${what} is neither JSON nor bytes: ${messageOf(error)}`, { cause: error });
  }
  if (isOver(encoded, maxBytes))
    throw new RangeError(`${what} has ${sizeOf(encoded)} bytes, which is over the limit of ${maxBytes / 2 ** 20} MiB`);
  return encoded;
}

/** The same, and safe from what the task does to its bytes afterwards. */
export function snapshot(value: unknown, what: string, maxBytes: number): Value {
  const encoded = encode(value, what, maxBytes);
  return encoded instanceof Uint8Array ? Buffer.from(encoded) : encoded;
}

export function openData(files: DataFiles, id: unknown): DataElement {
  const file = files.get(String(id).replace(DATA_PREFIX, ''));
  if (!file)
    throw new RangeError(
      `the data element ${String(id).slice(0, 100)} is named in neither the task's input nor its session`,
    );
  const { hash, path, length } = file;
  return { id: DATA_PREFIX + hash, length, path, stream: () => createReadStream(path), read: () => readFile(path) };
}
