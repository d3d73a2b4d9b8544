/**
 * A Postgres client for large values. `pg` builds each message in buffers that it grows by steps, both ways, and so
 * copies a megabyte five times to send it and three times to receive it.
 */
import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import pg from 'pg';
import { free } from '@gridloom/proto';

const LARGE_BYTES = 32 * 1024;
/** Of a message: its type, and then its length, which counts itself. */
const HEADER_BYTES = 5;

interface Binding {
  portal?: string;
  statement?: string;
  binary?: boolean;
  values?: unknown[];
  valueMapper: (value: unknown, at: number) => Buffer | string | null;
}

/** What `pg`'s types leave out. */
interface Wire {
  stream: Duplex;
  bind: (binding: Binding) => void;
  attachListeners: (source: EventEmitter) => void;
}

function words(bytes: 2 | 4, ...values: number[]): Buffer {
  const buffer = Buffer.allocUnsafe(bytes * values.length);
  values.forEach((value, at) => buffer.writeIntBE(value, bytes * at, bytes));
  return buffer;
}

/** The protocol's Bind message, in parts of which the values are some. */
function bindParts({ portal = '', statement = '', binary, values = [], valueMapper }: Binding): Buffer[] {
  const mapped = values.map(valueMapper);
  const formats = mapped.map((value) => Number(Buffer.isBuffer(value)));
  const parts: Buffer[] = [
    Buffer.from(`${portal}\0${statement}\0`),
    words(2, mapped.length, ...formats, mapped.length),
  ];
  for (const value of mapped) {
    const bytes = typeof value === 'string' ? Buffer.from(value) : value;
    parts.push(words(4, bytes?.length ?? -1));
    if (bytes) parts.push(bytes);
  }
  parts.push(words(2, 1, Number(binary ?? false)));
  return [
    Buffer.from('B'),
    words(
      4,
      parts.reduce((sum, part) => sum + part.length, 4),
    ),
    ...parts,
  ];
}

/** Passes on only whole messages. One that took several reads has memory of its own. */
export function wholeMessages(receive: (messages: Buffer) => void): (data: Buffer) => void {
  /** A message whose end is still to come, or only its header while its length is not known. */
  let partial: Buffer | undefined;
  let filled = 0;
  return (data) => {
    let at = 0;
    while (partial) {
      const count = data.copy(partial, filled, at);
      at += count;
      if ((filled += count) < partial.length) return free(data);
      const length = 1 + partial.readUInt32BE(1);
      const complete = partial;
      partial = length > filled ? Buffer.allocUnsafe(length) : undefined;
      if (partial) complete.copy(partial);
      else receive(complete);
    }
    const start = at;
    const nextLength = (): number => (data.length - at < HEADER_BYTES ? HEADER_BYTES : 1 + data.readUInt32BE(at + 1));
    for (let length = nextLength(); at + length <= data.length; length = nextLength()) at += Math.max(length, 1);
    if (at < data.length) filled = data.copy((partial = Buffer.allocUnsafe(nextLength())), 0, at);
    if (at > start) receive(data.subarray(start, at));
  };
}

export class LeanClient extends pg.Client {
  constructor(config?: string | pg.ClientConfig) {
    super(config);
    const wire = this.connection as unknown as Wire;
    const [bind, attachListeners] = [wire.bind.bind(wire), wire.attachListeners.bind(wire)];
    wire.bind = (binding) => {
      if (!binding.values?.some((value) => Buffer.isBuffer(value) && value.length >= LARGE_BYTES)) return bind(binding);
      for (const part of bindParts(binding)) if (wire.stream.writable) wire.stream.write(part);
    };
    wire.attachListeners = (socket) => {
      const messages = new EventEmitter();
      attachListeners(messages);
      socket.on(
        'data',
        wholeMessages((whole) => messages.emit('data', whole)),
      );
    };
  }
}
