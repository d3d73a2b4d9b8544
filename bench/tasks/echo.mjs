/** @param {unknown} input */
export default function echo(input) {
  return input;
}
