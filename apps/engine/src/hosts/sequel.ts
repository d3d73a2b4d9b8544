/** What follows from a task that has succeeded, besides its value. It is a frame of JSON, just before the result's. */
import type { AttemptEnd, Payload, SubtaskReferences } from '@gridloom/proto';
import { bodyOf, encodingOf, type SubtaskBatch, type Value } from '@gridloom/task';

/** Of subtasks that travel with a result. More are worth a round trip of their own. */
export const CARRIED_BYTES = 64 * 1024;

/** JSON text, or else the encoding of some bytes and their Base64. */
type WrittenValue = string | [encoding: string, base64: string] | null;
type Written = [handedTo: number | null, ...[batch: number, inputs: WrittenValue[], references: number[][]][]];

export type Sequel = Pick<AttemptEnd, 'subtasks' | 'handedTo'>;

function writeValue(value: Value): WrittenValue {
  if (value === undefined || typeof value === 'string') return value ?? null;
  return [encodingOf(value), Buffer.from(bodyOf(value)).toString('base64')];
}

export function writeSequel(subtasks: SubtaskBatch[], handedTo: number | undefined): string {
  const batches = subtasks.map(({ batch, inputs, references }) => [batch, inputs.map(writeValue), references]);
  return JSON.stringify([handedTo, ...batches]);
}

export function whole(number: number): number {
  if (number !== number >>> 0) throw new RangeError('a count is not a whole number');
  return number;
}

/** From what a host says to what the protocol takes. It throws if that is malformed. */
export function subtaskReferences(references: number[][]): SubtaskReferences[] {
  return references.some(({ length }) => length > 0) ? references.map((some) => ({ indexes: some.map(whole) })) : [];
}

function readValue(written: WrittenValue): Payload {
  if (written === null) return {};
  if (typeof written === 'string') return { json: written };
  const bytes = Buffer.from(written[1], 'base64');
  return written[0] === 'cbor' ? { cbor: bytes } : { raw: bytes };
}

/** It throws if the text is malformed. */
export function readSequel(text: string): Sequel {
  // JSON takes at most six characters for a byte.
  if (text.length > 8 * CARRIED_BYTES) throw new RangeError('it wrote too many subtasks');
  const [handedTo, ...batches] = JSON.parse(text) as Written;
  return {
    handedTo: handedTo === null ? undefined : whole(handedTo),
    subtasks: batches.map(([batch, inputs, references]) => ({
      batch: whole(batch),
      inputs: inputs.map(readValue),
      expansion: [],
      references: subtaskReferences(references),
    })),
  };
}
