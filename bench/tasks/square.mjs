/** @param {number} n */
export default function square(n) {
  return n * n;
}
