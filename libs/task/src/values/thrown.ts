/** What a task has thrown: as text for people, and as JSON from which its caller's SDK makes it again. */
import { inspect, types } from 'node:util';
import { setField } from './copier.ts';
import { decode, encode, sizeOf } from './value.ts';

/** A value is JSON text or CBOR in base64, and else as `inspect` shows it. */
type Thrown =
  | { name: string; message: string; stack: string; fields: [string, Thrown][] }
  | { list: Thrown[] }
  | { json: string }
  | { cbor: string }
  | { shown: string };

/** It travels with the result, and must stay well within what one may hold. */
const RECORD_LENGTH = 12_000;
const MOST = { depth: 8, items: 20, textLength: 4000, valueBytes: 4000 };
const STANDARD = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

const shown = (value: unknown): string =>
  inspect(value, { breakLength: Infinity, maxStringLength: 500, maxArrayLength: MOST.items });

/** The first three are often not enumerable. */
function fieldsOf(error: Error): [string, unknown][] {
  return [...new Set(['code', 'cause', 'errors', ...Object.keys(error)])]
    .filter((key) => key in error && !['name', 'message', 'stack'].includes(key))
    .slice(0, MOST.items)
    .map((key) => [key, Reflect.get(error, key)]);
}

const isErrorList = (value: unknown): value is unknown[] => Array.isArray(value) && value.some(isError);

/** A stack is fixed when its error is made, so it lacks a message or a name that was set afterwards. */
function stackOf(error: Error, keepsFrame: (frame: string) => boolean): string[] {
  const heading = Error.prototype.toString.call(error);
  const stack = typeof error.stack === 'string' ? error.stack : '';
  const lines = stack.split('\n');
  const isFrame = (line: string): boolean => /^\s+at /.test(line);
  const isCurrent = stack.includes(error.message) && stack.includes(error.name);
  const all = isCurrent ? lines : [...heading.split('\n'), ...lines.filter(isFrame)];
  return all.filter((line) => !isFrame(line) || keepsFrame(line));
}

function linesOf(value: unknown, keepsFrame: (frame: string) => boolean, outer: unknown[], frames: number): string[] {
  if (!isError(value)) return [shown(value)];
  if (outer.includes(value) || outer.length === MOST.depth) return [Error.prototype.toString.call(value)];
  const parts = fieldsOf(value).flatMap(([key, field]): [string, unknown][] => {
    if (!isErrorList(field)) return [[key, field]];
    const listed = field.slice(0, MOST.items).map((inner, at): [string, unknown] => [`${key}[${at}]`, inner]);
    return field.length > MOST.items ? [...listed, [`${key}.length`, field.length]] : listed;
  });
  let kept = 0;
  return [
    ...stackOf(value, (frame) => keepsFrame(frame) && kept++ < frames),
    ...parts.flatMap(([key, part]) =>
      linesOf(part, keepsFrame, [...outer, value], frames).map((line, at) => `  ${at === 0 ? `${key}: ` : ''}${line}`),
    ),
  ];
}

/** An error with its stack, its fields, its causes and its inner errors. Stacks give way first, to fit in `bytes`. */
export function describeThrown(thrown: unknown, keepsFrame: (frame: string) => boolean, bytes: number): string {
  try {
    if (!isError(thrown)) return `the task threw ${inspect(thrown)}`.slice(0, 2 * bytes);
    let text = '';
    for (const frames of [Infinity, 3, 1]) {
      text = linesOf(thrown, keepsFrame, [], frames).join('\n');
      if (Buffer.byteLength(text) <= bytes) break;
    }
    return text.slice(0, 2 * bytes);
  } catch {
    return 'the task threw something that throws when it is read';
  }
}

function recordOfValue(value: unknown): Thrown {
  try {
    const encoded = encode([value], 'whole', ['', '']);
    if (sizeOf(encoded) <= MOST.valueBytes) {
      if (typeof encoded === 'string') return { json: encoded };
      if (encoded && 'cbor' in encoded) return { cbor: Buffer.from(encoded.cbor).toString('base64') };
    }
  } catch {
    // It cannot be sent, so it is shown.
  }
  return { shown: shown(value).slice(0, MOST.textLength) };
}

function recordOf(value: unknown, outer: unknown[], most: { depth: number; stackLength: number }): Thrown {
  const inner = (part: unknown): Thrown => recordOf(part, [...outer, value], most);
  if (isErrorList(value) && !outer.includes(value)) return { list: value.slice(0, MOST.items).map(inner) };
  if (!isError(value)) return recordOfValue(value);
  const isLast = outer.includes(value) || outer.length >= most.depth;
  // Anything at all may have been put there.
  const { name, message }: { name: unknown; message: unknown } = value;
  return {
    name: String(name).slice(0, 100),
    message: String(message).slice(0, MOST.textLength),
    stack: String(value.stack).slice(0, most.stackLength),
    fields: fieldsOf(value)
      .filter(([key]) => !isLast || key === 'code')
      .map(([key, field]) => [key, isLast ? recordOfValue(field) : inner(field)]),
  };
}

/** Where all of it is too large, first the stacks are left out, and then the inner errors. */
export function packThrown(thrown: unknown): string | undefined {
  try {
    for (const [depth, stackLength] of [
      [MOST.depth, MOST.textLength],
      [MOST.depth, 0],
      [2, 0],
      [0, 0],
    ] as const) {
      const packed = JSON.stringify(recordOf(thrown, [], { depth, stackLength }));
      if (packed.length <= RECORD_LENGTH) return packed;
    }
  } catch {
    // Its text says that it cannot be read.
  }
  return undefined;
}

function revive(record: Thrown): unknown {
  if ('shown' in record) return record.shown;
  if ('list' in record) return record.list.map(revive);
  if (!('name' in record))
    return (decode('json' in record ? record.json : { cbor: Buffer.from(record.cbor, 'base64') }) as unknown[])[0];
  const { name, message, stack, fields } = record;
  const Class = STANDARD.find((standard) => standard.name === name) ?? Error;
  const error = name === 'AggregateError' ? new AggregateError([], message) : new Class(message);
  if (error.name !== name) error.name = name;
  error.stack = stack || Error.prototype.toString.call(error);
  for (const [key, field] of fields) setField(error as unknown as Record<string, unknown>, key, revive(field));
  return error;
}

/** Undefined if it is malformed: a task can write anything in its host's place, and its text is there all the same. */
export function unpackThrown(packed: string): unknown {
  try {
    return revive(JSON.parse(packed) as Thrown);
  } catch {
    return undefined;
  }
}
