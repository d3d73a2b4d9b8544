import { deserialize, serialize } from 'node:v8';
import type { FromHost, Given, ToHost } from '../protocol.ts';

/** What `serialize` starts with. JSON never does. */
const V8_TAG = 0xff;

function isBrief(input: Given): boolean {
  return typeof input === 'string' ? input.length < 256 : input !== undefined && 'encoding' in input;
}

/** The usual messages have only text and numbers, and JSON costs far less to set up. */
function fitsJson(message: ToHost | FromHost): boolean {
  if (message.kind !== 'batch') return message.kind === 'done';
  const { saved, files, inputs, referenced = [] } = message;
  return !saved && !files && inputs.every(isBrief) && referenced.every((values) => values?.every(isBrief) ?? true);
}

export const encodeMessage = (message: ToHost | FromHost): Buffer =>
  fitsJson(message) ? Buffer.from(JSON.stringify(message)) : serialize(message);

export const decodeMessage = (body: Buffer): unknown =>
  body[0] === V8_TAG ? deserialize(body) : JSON.parse(body.toString());
