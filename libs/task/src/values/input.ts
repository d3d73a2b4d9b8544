/** An input, which unlike other values may refer to results. They travel beside it, and leave a numbered gap in it. */
import { types } from 'node:util';
import { Copier, setField } from './copier.ts';
import { isPlainJson } from './plain.ts';
import { isMisplacedReference, type ResultReference } from './reference.ts';
import { decode, encodeCopy, snapshot, unsendable, type Value, type ValueMode, type ValueName } from './value.ts';

/** task.proto describes it for other languages. */
const GAP = '$result';

export interface Input {
  value: Value;
  /** Each is there once. */
  references: readonly ResultReference[];
}

const NONE: readonly ResultReference[] = [];

/** Gives what `fill` makes of each gap in its place. It changes the value, which must be plain or a copy. */
function fillGaps(value: unknown, fill: (gap: unknown) => unknown): unknown {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) if (typeof value[at] === 'object') value[at] = fillGaps(value[at], fill);
    return value;
  }
  if (Object.hasOwn(value, GAP)) return fill((value as Record<string, unknown>)[GAP]);
  if (types.isSet(value)) return new Set(Array.from(value, (item) => fillGaps(item, fill)));
  if (types.isMap(value))
    return new Map(Array.from(value, ([key, item]) => [fillGaps(key, fill), fillGaps(item, fill)]));
  for (const [key, field] of Object.entries(value))
    if (typeof field === 'object') setField(value as Record<string, unknown>, key, fillGaps(field, fill));
  return value;
}

/** Copies an input, with a gap for each reference. */
class GapMaker extends Copier {
  readonly references: ResultReference[] = [];
  /** Whether the input has a field of its own that would be taken for a gap. */
  isAmbiguous = false;
  private readonly numbers = new Map<number | string, number>();

  protected override copyReference(reference: ResultReference): unknown {
    const { session, index } = reference;
    const key = session === (this.references[0] ?? reference).session ? index : `${session} ${index}`;
    const number = this.numbers.get(key) ?? this.references.push(reference) - 1;
    this.numbers.set(key, number);
    return { [GAP]: number };
  }

  protected override copyObject(value: object): unknown {
    const copy = super.copyObject(value);
    this.isAmbiguous ||= Object.hasOwn(copy as object, GAP);
    return copy;
  }
}

function encodeWithGaps(input: unknown, mode: ValueMode, name: ValueName, maxBytes: number): Input {
  const maker = new GapMaker(false);
  let copy: unknown;
  try {
    copy = maker.copy(input);
  } catch (error) {
    throw unsendable(error, name);
  }
  if (maker.isAmbiguous && maker.references.length > 0)
    throw new TypeError(`${name[0]} cannot be sent: beside a reference, no object may have the field "${GAP}"`);
  return { value: encodeCopy(copy, mode, name, maxBytes), references: maker.references };
}

/** It is safe from what its owner does to it afterwards. */
export function encodeInput(input: unknown, mode: ValueMode, name: ValueName, maxBytes = Infinity): Input {
  const mayRefer = typeof input === 'object' && input !== null && !ArrayBuffer.isView(input);
  if (mayRefer && mode === 'whole') {
    if (!isPlainJson(input)) return encodeWithGaps(input, mode, name, maxBytes);
    return { value: snapshot(input, 'json', name, maxBytes), references: NONE };
  }
  try {
    return { value: snapshot(input, mode, name, maxBytes), references: NONE };
  } catch (error) {
    if (mayRefer && isMisplacedReference((error as Error).cause)) return encodeWithGaps(input, mode, name, maxBytes);
    throw error;
  }
}

/** The input with each of `parts` in the gaps that have its number. */
export function decodeInput(value: Value, parts: readonly unknown[]): unknown {
  if (parts.length === 0) return decode(value);
  return fillGaps(decode(value), (number) => {
    if (typeof number === 'number' && number in parts) return parts[number];
    throw new RangeError(`its input has a "${GAP}" that is not the number of one of its ${parts.length} references`);
  });
}
