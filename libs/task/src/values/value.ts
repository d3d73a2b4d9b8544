/** A value as it travels. It arrives as it was sent, or is refused with its path. */
import { types } from 'node:util';
import { messageOf } from '@gridloom/errors';
import type { Payload } from '@gridloom/proto';
import { decodeCbor, encodeCbor, Refusal } from './cbor.ts';
import { Copier } from './copier.ts';
import { isPlainJson } from './plain.ts';
import { bytesOf } from './typed-arrays.ts';

/** JSON text, bytes, CBOR, or no value. */
export type Value = string | Uint8Array | { cbor: Uint8Array } | undefined;
export type Encoding = 'json' | 'raw' | 'cbor';

/** What becomes of a value that is neither plain JSON nor bytes: it travels as CBOR, or as `JSON.stringify` has it. */
export type ValueMode = 'whole' | 'json';

/** What a value is called in an error: in a sentence, and at the start of a path. */
export type ValueName = readonly [phrase: string, root: string];

const SHOWN_PATH_LENGTH = 300;

export function encodingOf(value: NonNullable<Value>): Encoding {
  if (typeof value === 'string') return 'json';
  return 'cbor' in value ? 'cbor' : 'raw';
}

export function bodyOf(value: NonNullable<Value>): string | Uint8Array {
  return typeof value !== 'string' && 'cbor' in value ? value.cbor : value;
}

export function valueIn(encoding: Encoding, body: Buffer): Value {
  if (encoding === 'json') return body.toString();
  return encoding === 'cbor' ? { cbor: body } : body;
}

/** The payload must not be in a blob. */
export function valueOf(payload: Payload | undefined): Value {
  return payload?.json ?? (payload?.cbor ? { cbor: payload.cbor } : payload?.raw);
}

export function payloadOf(value: Value): Payload {
  if (value === undefined) return {};
  if (typeof value === 'string') return { json: value };
  return 'cbor' in value ? { cbor: bytesOf(value.cbor) } : { raw: bytesOf(value) };
}

export function decode(value: Value): unknown {
  if (typeof value === 'string') return JSON.parse(value);
  return value && 'cbor' in value ? decodeCbor(value.cbor) : value;
}

export function sizeOf(value: Value): number {
  return value === undefined ? 0 : Buffer.byteLength(bodyOf(value));
}

export function isOver(value: Value, bytes: number): boolean {
  return value !== undefined && 3 * bodyOf(value).length > bytes && sizeOf(value) > bytes;
}

function encodeWholeCopy(copy: unknown): Value {
  return isPlainJson(copy, Infinity) ? JSON.stringify(copy) : { cbor: encodeCbor(copy) };
}

function encodeWhole(value: unknown): Value {
  return isPlainJson(value) ? JSON.stringify(value) : encodeWholeCopy(new Copier(false).copy(value));
}

function encodeJson(value: unknown): Value {
  const json = JSON.stringify(value) as string | undefined;
  if (json === undefined) throw new Error(`it is a ${typeof value}`);
  return json;
}

/** Puts into words what went wrong while a value was being copied or encoded. */
export function unsendable(error: unknown, [phrase, root]: ValueName): TypeError {
  if (!(error instanceof Refusal))
    return new TypeError(`${phrase} cannot be sent: ${messageOf(error)}`, { cause: error });
  const path = error.path.length > SHOWN_PATH_LENGTH ? `${error.path.slice(0, SHOWN_PATH_LENGTH)}...` : error.path;
  return new TypeError(`${phrase} cannot be sent: ${root}${path} ${error.message}`);
}

function encodeBy(encoder: (value: unknown) => Value, value: unknown, name: ValueName, maxBytes: number): Value {
  let encoded: Value;
  try {
    encoded = encoder(value);
  } catch (error) {
    if (encoder !== encodeJson) throw unsendable(error, name);
    throw new TypeError(`${name[0]} is neither JSON nor bytes: ${messageOf(error)}`, { cause: error });
  }
  if (isOver(encoded, maxBytes))
    throw new RangeError(
      `${name[0]} has ${sizeOf(encoded)} bytes, which is over the limit of ${maxBytes / 2 ** 20} MiB`,
    );
  return encoded;
}

/** For what a `Copier` has made. */
export function encodeCopy(copy: unknown, mode: ValueMode, name: ValueName, maxBytes: number): Value {
  return encodeBy(mode === 'whole' ? encodeWholeCopy : encodeJson, copy, name, maxBytes);
}

const asItIs = (value: unknown): Value => value as Value;

/** Bytes are not copied. */
export function encode(value: unknown, mode: ValueMode, name: ValueName, maxBytes = Infinity): Value {
  if (value === undefined || (ArrayBuffer.isView(value) && types.isUint8Array(value)))
    return encodeBy(asItIs, value, name, maxBytes);
  return encodeBy(mode === 'whole' ? encodeWhole : encodeJson, value, name, maxBytes);
}

/** The same, and safe from what its owner does to its bytes afterwards. */
export function snapshot(value: unknown, mode: ValueMode, name: ValueName, maxBytes = Infinity): Value {
  const encoded = encode(value, mode, name, maxBytes);
  return encoded && ArrayBuffer.isView(encoded) ? Buffer.from(encoded) : encoded;
}
