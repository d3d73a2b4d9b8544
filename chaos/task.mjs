// The function of the chaos run. Each run writes its own record, and returns a value that no other run could, or
// else the bytes that its parts call for.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { mix } from './mix.mjs';

/**
 * @param {{ ledger: string, steps?: number, step?: number, parts?: Buffer[], handOver?: boolean }} input
 * @param {import('gridloom').TaskContext} context
 */
export default async function run(input, context) {
  const { ledger, steps = 0, step = 0 } = input;
  const { index, attempt } = context;
  const note = (/** @type {string} */ event, /** @type {number} */ detail) =>
    appendFileSync(ledger, `${event} ${index} ${attempt} ${detail}\n`);
  note('start', step);
  for (let next = step + 1; next <= steps; next++) {
    await sleep(200, undefined, { signal: context.signal });
    await context.checkpoint({ ...input, step: next });
    note('checkpoint', next);
  }
  const value = Math.floor(Math.random() * 2 ** 48);
  note('end', value);
  if (!input.handOver) return input.parts ? mix(input.parts) : value;
  const [subtask = 0] = await context.submit([{ ledger, parts: input.parts }]);
  return context.resultOf(subtask);
}
