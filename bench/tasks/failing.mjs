import sleep from './sleep.mjs';

/**
 * Squares a number, and throws for a negative one. With `ms`, it sleeps first and tells when it ran.
 * @param {number | { ms: number, fails: boolean }} input
 */
export default function failing(input) {
  if (typeof input === 'number') {
    if (input < 0) throw new RangeError(`${input} is negative`);
    return input * input;
  }
  const span = sleep(input.ms);
  if (input.fails) throw new Error(`it ran in ${JSON.stringify(span)}`);
  return span;
}
