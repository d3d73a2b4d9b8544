import { invalid, messageOf } from '@gridloom/errors';
import { DATA_PREFIX, isCbor, LIMITS, moveToBlob, type Payload, Values } from '@gridloom/proto';
import { type Connection, isLarge, putBlob } from '@gridloom/rpc';
import {
  type Copier,
  decode,
  encodeInput,
  type Input,
  payloadOf,
  snapshot,
  unsendable,
  type Value,
  type ValueMode,
  type ValueName,
  valueOf,
} from '@gridloom/task';

export const DATA_ID = new RegExp(`^${DATA_PREFIX}[0-9a-f]{64}$`);
const DATA_IDS = new RegExp(`${DATA_PREFIX}([0-9a-f]{64})`, 'g');
const NONE: string[] = [];

/** `values` is the session's. Where its opener knew only JSON, what JSON would change is refused. */
function payloadBy(encoder: (mode: ValueMode) => Value, values: Values, name: ValueName): Payload {
  let payload: Payload;
  try {
    payload = payloadOf(encoder(values === Values.JSON ? 'json' : 'whole'));
  } catch (error) {
    throw invalid(messageOf(error));
  }
  if (values === Values.WHOLE || !isCbor(payload)) return payload;
  throw invalid(`${name[0]} is neither plain JSON nor bytes, and the client that opened the session knows no others`);
}

export function encodePayload(value: unknown, values: Values, name: ValueName): Payload {
  return payloadBy((mode) => snapshot(value, mode, name), values, name);
}

/** A task's input, ready to be sent. */
export class EncodedInput {
  readonly payload: Payload;
  references: Input['references'] = [];

  constructor(input: unknown, values: Values, name: ValueName) {
    const encoder = (mode: ValueMode): Value => {
      const { value, references } = encodeInput(input, mode, name);
      this.references = references;
      return value;
    };
    this.payload = payloadBy(encoder, values, name);
    if (this.references.length > LIMITS.references)
      throw invalid(`${name[0]} refers to more than ${LIMITS.references} results`);
  }
}

/** The value as it is now, to be encoded later. */
export function copyOf(value: unknown, copier: Copier, name: ValueName): unknown {
  try {
    return copier.copy(value);
  } catch (error) {
    throw invalid(unsendable(error, name).message);
  }
}

/** The payload must not be in a blob. */
export function decodePayload(payload: Payload | undefined): unknown {
  return decode(valueOf(payload));
}

/** In a blob if it is large. */
export async function shipped(connection: Connection, payload: Payload, signal?: AbortSignal): Promise<Payload> {
  return isLarge(payload) ? moveToBlob(payload, (data) => putBlob(connection, data, signal)) : payload;
}

/** The hashes of the data elements that an input names. CBOR keeps text as it is, too. */
export function dataNamedIn({ json, cbor }: Payload): string[] {
  if (!(json ?? cbor)?.includes(DATA_PREFIX)) return NONE;
  const text = json ?? cbor?.toString('latin1') ?? '';
  return [...new Set(Array.from(text.matchAll(DATA_IDS), ([, hash = '']) => hash))];
}
