import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Takes as long as it is told, times the slowness of its engine.
 * @param {number} ms
 * @param {import('gridloom').TaskContext} context
 */
export default async function timed(ms, { signal }) {
  await sleep(ms * Number(process.env.SLOWNESS ?? 1), undefined, { signal });
  return ms;
}
