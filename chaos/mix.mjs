/**
 * Bytes that rest on every byte of each part, and on their order.
 * @param {Buffer[]} parts
 */
export function mix(parts) {
  return Buffer.concat(parts).reverse();
}
