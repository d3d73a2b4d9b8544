import { types } from 'node:util';
import type { Payload } from '@gridloom/proto';
import { Pickled } from './cbor.ts';
import { tagOf } from './plain.ts';
import { decode, valueOf } from './value.ts';

function showObject(value: object): unknown {
  if (Array.isArray(value)) return value.map(show);
  if (value instanceof Pickled) return { $pickle: value.bytes.toString('base64') };
  if (value instanceof Set) return { $set: Array.from(value, show) };
  if (value instanceof Map) return { $map: Array.from(value, show) };
  if (Buffer.isBuffer(value)) return { $bytes: value.toString('base64') };
  if (types.isArrayBuffer(value)) return { $ArrayBuffer: Buffer.from(value).toString('base64') };
  if (types.isTypedArray(value)) return { [`$${tagOf(value)}`]: Array.from<unknown, unknown>(value, show) };
  const fields = Object.entries(value).map(([key, field]) => [key, show(field)] as const);
  const shown = Object.fromEntries(fields);
  return fields.length === 1 && fields[0]?.[0].startsWith('$') ? { $object: shown } : shown;
}

function show(value: unknown): unknown {
  if (value === undefined) return { $undefined: true };
  if (typeof value === 'bigint') return { $bigint: String(value) };
  if (Object.is(value, -0)) return { $number: '-0' };
  if (typeof value === 'number' && !Number.isFinite(value)) return { $number: String(value) };
  return typeof value === 'object' && value !== null ? showObject(value) : value;
}

/** A payload that is not in a blob, as plain JSON with no loss. What JSON lacks is an object with one key that names it. */
export function showValue(payload: Payload | undefined): unknown {
  if (payload?.raw) return { base64: payload.raw.toString('base64') };
  const value = decode(valueOf(payload));
  return payload?.cbor ? show(value) : (value ?? null);
}
