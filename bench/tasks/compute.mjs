/**
 * Takes a fixed amount of arithmetic, however long that lasts.
 * @param {{ seed: number, steps: number }} input
 */
export default function compute({ seed, steps }) {
  let state = seed;
  for (let step = 0; step < steps; step++) state = (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + step) | 0;
  return state;
}
