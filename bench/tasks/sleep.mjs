const cell = new Int32Array(new SharedArrayBuffer(4));

/**
 * Sleeps, and returns when it began and ended by the machine's monotonic clock.
 * @param {number} ms
 */
export default function sleep(ms) {
  const now = () => Number(process.hrtime.bigint()) / 1e6;
  const began = now();
  Atomics.wait(cell, 0, 0, ms);
  return [began, now()];
}
