import type { Payload } from './generated/gridloom/v1/blob.ts';
import { type Command, Files, TaskSpec } from './generated/gridloom/v1/task.ts';

export function blobOf(payload: Payload | undefined): string | undefined {
  return payload?.jsonBlob ?? payload?.rawBlob ?? payload?.cborBlob;
}

export function isCbor(payload: Payload | undefined): boolean {
  return (payload?.cbor ?? payload?.cborBlob) !== undefined;
}

/** The bytes that a payload adds to a message, but for framing. */
export function payloadBytes(payload: Payload | undefined): number {
  if (payload?.json !== undefined) return Buffer.byteLength(payload.json);
  return (payload?.raw ?? payload?.cbor)?.length ?? blobOf(payload)?.length ?? 0;
}

export function commandBytes({ run, argv, cwd, env, stdin, files }: Command): number {
  const texts = [run, cwd, stdin, ...argv, ...Object.entries(env).flat()];
  const bytes = texts.reduce((sum, text) => sum + Buffer.byteLength(text) + 4, 0);
  return files ? bytes + Files.encode(files).finish().length : bytes;
}

export function isEmpty(record: object): boolean {
  for (const _ in record) return false;
  return true;
}

/** The bytes that a task adds to a message, with an allowance for framing. */
export function workBytes(task: TaskSpec): number {
  const { input, command, data, after, path } = task;
  if (path.length > 0 || command?.expand || !isEmpty(task.labels)) return 8 + TaskSpec.encode(task).finish().length;
  let bytes = 24 + 66 * data.length + (command ? commandBytes(command) : payloadBytes(input));
  for (const { sessionId, name = '' } of after) bytes += 20 + 3 * (sessionId.length + name.length);
  for (const { sessionId } of task.references) bytes += 10 + sessionId.length;
  return bytes;
}

/** Moves a payload's bytes to wherever `put` stores them. */
export async function moveToBlob(payload: Payload, put: (data: Buffer) => Promise<string>): Promise<Payload> {
  if (payload.json !== undefined) return { jsonBlob: await put(Buffer.from(payload.json)) };
  if (payload.raw !== undefined) return { rawBlob: await put(payload.raw) };
  if (payload.cbor !== undefined) return { cborBlob: await put(payload.cbor) };
  return payload;
}

/** A payload that is in the blob of that hash. */
export function inBlob(encoding: 'json' | 'raw' | 'cbor', hash: string): Payload {
  if (encoding === 'json') return { jsonBlob: hash };
  return encoding === 'cbor' ? { cborBlob: hash } : { rawBlob: hash };
}

export function encodingIn(payload: Payload | undefined): 'json' | 'raw' | 'cbor' {
  if (isCbor(payload)) return 'cbor';
  return (payload?.json ?? payload?.jsonBlob) === undefined ? 'raw' : 'json';
}

/** A payload that is in a blob, with that blob's bytes in it. */
export function withContent(payload: Payload, data: Buffer): Payload {
  if (payload.jsonBlob !== undefined) return { json: data.toString() };
  return payload.cborBlob === undefined ? { raw: data } : { cbor: data };
}
