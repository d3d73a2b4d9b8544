/**
 * Equal bytes are stored once, so a result that is its task's input costs less than a real one. This one differs.
 * @param {string | Buffer} input
 */
export default function alter(input) {
  if (typeof input === 'string') return `${input.slice(0, -1)}!`;
  input[input.length - 1] = 0xff ^ (input.at(-1) ?? 0);
  return input;
}
