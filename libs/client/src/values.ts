import { invalid, messageOf } from '@gridloom/errors';
import { DATA_PREFIX, encodeValue, type Payload } from '@gridloom/proto';
import { type Connection, isLarge, uploadPayload } from '@gridloom/rpc';

export const DATA_ID = new RegExp(`^${DATA_PREFIX}[0-9a-f]{64}$`);
const DATA_IDS = new RegExp(`${DATA_PREFIX}([0-9a-f]{64})`, 'g');
const NONE: string[] = [];

/** `what` names the value in an error. */
export function payloadOf(value: unknown, what: () => string): Payload {
  try {
    return encodeValue(value);
  } catch (error) {
    throw invalid(`${what()} is neither JSON nor bytes: ${messageOf(error)}`);
  }
}

/** The same, in a blob if it is large. */
export async function shippedPayload(
  connection: Connection,
  value: unknown,
  what: string,
  signal?: AbortSignal,
): Promise<Payload> {
  const payload = payloadOf(value, () => what);
  return isLarge(payload) ? uploadPayload(connection, payload, signal) : payload;
}

/** The hashes of the data elements that an input names. */
export function dataNamedIn({ json }: Payload): string[] {
  if (!json?.includes(DATA_PREFIX)) return NONE;
  return [...new Set(Array.from(json.matchAll(DATA_IDS), ([, hash = '']) => hash))];
}
