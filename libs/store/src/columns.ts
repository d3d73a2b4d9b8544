/**
 * Turns one field of many rows into a Postgres array in binary form, for `unnest`.
 * `pg` would write an array as escaped text, bytes as hex, which costs both sides more than the insert does.
 * Nulls at the end are left out, since `unnest` adds them again; so one array of a statement must have none.
 */
const HEADER_BYTES = 20;
const SHORT_TEXT = 48;
const LONG_TEXT = 512;
const OIDS = { bytea: 17, int4: 23, text: 25, float8: 701, timestamptz: 1184 };

const POSTGRES_EPOCH_MS = Date.UTC(2000, 0);

type Pick<Row, Value> = (row: Row, at: number) => Value | undefined;

function allocate(oid: number, count: number, dataBytes: number): Buffer {
  const buffer = Buffer.allocUnsafe(HEADER_BYTES + 4 * count + dataBytes);
  // One dimension, which may hold nulls; the type; the length; and the lowest index.
  [1, 1, oid, count, 1].forEach((word, at) => buffer.writeInt32BE(word, 4 * at));
  return buffer;
}

function countWithoutLastNulls<Row>(rows: readonly Row[], pick: Pick<Row, unknown>): number {
  let count = rows.length;
  while (count > 0 && pick(rows[count - 1] as Row, count - 1) === undefined) count--;
  return count;
}

function numbers<Row>(rows: readonly Row[], pick: Pick<Row, number>, type: 'int4' | 'float8' | 'timestamptz'): Buffer {
  const size = type === 'int4' ? 4 : 8;
  const count = countWithoutLastNulls(rows, pick);
  const buffer = allocate(OIDS[type], count, size * count);
  const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  let offset = HEADER_BYTES;
  for (let at = 0; at < count; at++) {
    const value = pick(rows[at] as Row, at);
    view.setInt32(offset, value === undefined ? -1 : size);
    offset += 4;
    if (value === undefined) continue;
    if (type === 'int4') view.setInt32(offset, value);
    else if (type === 'float8') view.setFloat64(offset, value);
    else {
      const microseconds = Math.round(1000 * (value - POSTGRES_EPOCH_MS));
      view.setInt32(offset, Math.floor(microseconds / 2 ** 32));
      view.setUint32(offset + 4, microseconds >>> 0);
    }
    offset += size;
  }
  return buffer.subarray(0, offset);
}

/** Postgres stores no NUL in text, and one would fail the whole batch. */
function storable(text: string): string {
  return text.includes('\0') ? text.replaceAll('\0', '\uFFFD') : text;
}

/** Returns how many bytes it took. For a few ASCII characters, a loop is quicker than a call out of JavaScript. */
function writeText(text: string, buffer: Buffer, offset: number): number {
  let at = 0;
  for (; at < text.length && text.length <= SHORT_TEXT; at++) {
    const code = text.charCodeAt(at);
    if (code === 0 || code > 127) break;
    buffer[offset + at] = code;
  }
  return at === text.length ? at : buffer.write(storable(text), offset);
}

/** No character takes more than three bytes for each of its UTF-16 units. A long text is worth measuring. */
function roomFor(value: string | Buffer): number {
  if (typeof value !== 'string') return value.length;
  return value.length <= LONG_TEXT ? 3 * value.length : Buffer.byteLength(storable(value));
}

function strings<Row>(rows: readonly Row[], pick: Pick<Row, string | Buffer>, type: 'text' | 'bytea'): Buffer {
  const values = rows.slice(0, countWithoutLastNulls(rows, pick)).map(pick);
  let dataBytes = 0;
  for (const value of values) if (value !== undefined) dataBytes += roomFor(value);
  const buffer = allocate(OIDS[type], values.length, dataBytes);
  const view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  let offset = HEADER_BYTES;
  for (const value of values) {
    let length = -1;
    if (value !== undefined)
      length = typeof value === 'string' ? writeText(value, buffer, offset + 4) : value.copy(buffer, offset + 4);
    view.setInt32(offset, length);
    offset += 4 + Math.max(length, 0);
  }
  return buffer.subarray(0, offset);
}

export const ints = <Row>(rows: readonly Row[], pick: Pick<Row, number>): Buffer => numbers(rows, pick, 'int4');
export const floats = <Row>(rows: readonly Row[], pick: Pick<Row, number>): Buffer => numbers(rows, pick, 'float8');
/** From milliseconds since 1970. */
export const times = <Row>(rows: readonly Row[], pick: Pick<Row, number>): Buffer => numbers(rows, pick, 'timestamptz');
export const texts = <Row>(rows: readonly Row[], pick: Pick<Row, string>): Buffer => strings(rows, pick, 'text');
export const byteas = <Row>(rows: readonly Row[], pick: Pick<Row, string | Buffer>): Buffer =>
  strings(rows, pick, 'bytea');

/** An enum's values travel as numbers, since Postgres would look each name up in its catalogue. */
export class EnumColumn<Name extends string> {
  constructor(
    private readonly type: string,
    private readonly names: readonly Name[],
  ) {}

  of<Row>(rows: readonly Row[], pick: (row: Row) => Name): Buffer {
    return ints(rows, (row) => this.names.indexOf(pick(row)) + 1);
  }

  unnest(parameter: string): string {
    return `('{${this.names.join()}}'::${this.type}[])[unnest(${parameter}::int[])]`;
  }
}

/** `JSON.stringify` writes a surrogate as an escape only if it stands alone. An escaped backslash starts no escape. */
const UNSTORABLE_ESCAPES = /\\(?:\\|u0000|ud[89a-f]..)/g;

/** JSON text that Postgres takes as `jsonb`, whatever the strings and the keys in it hold. */
export function jsonb(value: unknown): string {
  return JSON.stringify(value).replace(UNSTORABLE_ESCAPES, (escape) => (escape.length === 2 ? escape : '\uFFFD'));
}
