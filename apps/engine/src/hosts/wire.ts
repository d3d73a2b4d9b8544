/**
 * A message as bytes: its length, the length of its JSON, that JSON, and then the values that would not suit JSON.
 * docs/hosts.md describes it for other languages.
 */
import { bodyOf, type DataFiles, type Encoding, encodingOf, valueIn } from '@gridloom/task';
import type { FromHost, Given, ToHost } from './protocol.ts';

type Message = ToHost | FromHost;
type WireValue = null | string | { encoding: Encoding; in?: 'message' | 'spool'; at?: number; bytes?: number };
type WireFiles = Record<string, NonNullable<ReturnType<DataFiles['get']>>>;

/** A checkpoint and a posted result at their limits, or an input with all the small results that it may refer to. */
const MESSAGE_BYTES = 257 * 2 ** 20;
/** Longer JSON text costs more to escape than to attach. */
const BRIEF_LENGTH = 256;

/** The message with what `value` and `files` make of those parts. On the wire, null stands for what is absent. */
function convert(message: Message, value: (given: never) => unknown, files: (given: never) => unknown): unknown {
  const one = (given: unknown): unknown => value(given as never);
  switch (message.kind) {
    case 'setup':
      return { ...message, init: one(message.init), files: files(message.files as never) };
    case 'update':
      return { ...message, value: one(message.value) };
    case 'batch':
      return {
        ...message,
        inputs: message.inputs.map(one),
        referenced: message.referenced?.map((values) => values?.map(one) ?? null),
        saved: message.saved && { ...message.saved, posted: one(message.saved.posted) },
        files: message.files && files(message.files as never),
      };
    case 'news':
      return { ...message, news: { progress: message.news.progress ?? undefined, posted: one(message.news.posted) } };
    case 'save': {
      const { input, posted, progress } = message.saved;
      const saved = { ...message.saved, input: one(input), posted: one(posted), progress: progress ?? undefined };
      return { ...message, saved };
    }
    case 'add':
      return { ...message, inputs: message.inputs.map(one) };
    default:
      return message;
  }
}

export function packMessage(message: Message): Buffer {
  const attached: Uint8Array[] = [];
  let at = 0;
  const write = (given: Given): WireValue => {
    if (given === undefined || (typeof given === 'string' && given.length < BRIEF_LENGTH)) return given ?? null;
    if (typeof given === 'object' && 'encoding' in given) return 'path' in given ? given : { ...given, in: 'spool' };
    const body = bodyOf(given);
    const data = typeof body === 'string' ? Buffer.from(body) : body;
    attached.push(data);
    at += data.length;
    return { encoding: encodingOf(given), in: 'message', at: at - data.length, bytes: data.length };
  };
  const json = JSON.stringify(convert(message, write, (files: DataFiles) => Object.fromEntries(files)));
  const jsonBytes = Buffer.byteLength(json);
  const packed = Buffer.allocUnsafe(8 + jsonBytes + at);
  packed.writeUInt32LE(packed.length - 4);
  packed.writeUInt32LE(jsonBytes, 4);
  at = 8 + packed.write(json, 8);
  for (const data of attached) {
    packed.set(data, at);
    at += data.length;
  }
  return packed;
}

function unpack(body: Buffer, from: 'engine' | 'host'): unknown {
  const start = 4 + body.readUInt32LE();
  const read = (value: WireValue | undefined): unknown => {
    if (value === null || typeof value !== 'object') return value ?? undefined;
    if (value.in !== 'message' && from === 'engine') return value;
    const { encoding, at = NaN, bytes = NaN } = value;
    const isInside = value.in === 'message' && at >= 0 && bytes >= 0 && start + at + bytes <= body.length;
    if (!isInside || !['json', 'raw', 'cbor'].includes(encoding)) throw new RangeError('a value is not in its message');
    return valueIn(encoding, body.subarray(start + at, start + at + bytes));
  };
  const message = JSON.parse(body.toString('utf8', 4, start)) as Message;
  return convert(message, read, (files: WireFiles) => new Map(Object.entries(files)));
}

/** Returns what takes a stream's bytes and calls `receive` with each message. It throws at one that is malformed. */
export function messageReader(from: 'engine', receive: (message: ToHost) => void): (data: Buffer) => void;
export function messageReader(from: 'host', receive: (message: FromHost) => void): (data: Buffer) => void;
export function messageReader(from: 'engine' | 'host', receive: (message: never) => void): (data: Buffer) => void {
  let pieces: Buffer[] = [];
  let bytes = 0;
  let wanted = 4;
  return (data) => {
    pieces.push(data);
    if ((bytes += data.length) < wanted) return;
    let rest = pieces.length === 1 ? data : Buffer.concat(pieces);
    while (rest.length >= (wanted = 4 + (rest.length < 4 ? 0 : rest.readUInt32LE()))) {
      receive(unpack(rest.subarray(4, wanted), from) as never);
      rest = rest.subarray(wanted);
    }
    if (wanted > MESSAGE_BYTES) throw new RangeError('a message is too large');
    pieces = rest.length > 0 ? [rest] : [];
    bytes = rest.length;
  };
}
