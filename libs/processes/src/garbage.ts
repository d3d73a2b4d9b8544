/**
 * Passing a large blob makes little but dead buffers. They hardly fill V8's young generation, so it lets them pile
 * up until it collects the whole heap. Asking for the cheap collection in time halves what a broker grows by.
 */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const PERIOD_BYTES = 2 * 2 ** 20;

let collect: ((how: { type: 'minor' }) => void) | undefined;
let sinceBytes = 0;

/** On a large machine V8 lets a heap grow to four times what is live before it collects. This makes it 2.5. */
export function limitHeapGrowth(): void {
  setFlagsFromString('--heap-growing-percent=150');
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
