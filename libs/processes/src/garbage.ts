/**
 * Passing a large blob makes little but dead buffers. They hardly fill V8's young generation, so it lets them pile
 * up until it collects the whole heap. Asking for the cheap collection in time halves what a broker grows by.
 */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const PERIOD_BYTES = 8 * 2 ** 20;

let collect: ((how: { type: 'minor' }) => void) | undefined;
let sinceBytes = 0;

/**
 * V8 collects when the heap and its buffers have grown to so many times what was live. Left alone it chooses up to 4,
 * which lets a large heap swell, or as little as 1.1, which makes a small one that passes data on collect all the time.
 */
export function setHeapGrowth(times: number): void {
  setFlagsFromString(`--heap-growing-percent=${Math.round(100 * (times - 1))}`);
}

/** Call for each piece of a stream that this process has passed on. */
export function notePassed(bytes: number): void {
  if ((sinceBytes += bytes) < PERIOD_BYTES) return;
  sinceBytes = 0;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as typeof collect;
  }
  collect?.({ type: 'minor' });
}
