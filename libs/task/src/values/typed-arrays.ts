/** With their tags in RFC 8746, for little-endian machines. A `Buffer` is a plain byte string. */
export const TYPED_ARRAYS = [
  [Uint8Array, 64],
  [Uint8ClampedArray, 68],
  [Uint16Array, 69],
  [Uint32Array, 70],
  [BigUint64Array, 71],
  [Int8Array, 72],
  [Int16Array, 77],
  [Int32Array, 78],
  [BigInt64Array, 79],
  [Float32Array, 85],
  [Float64Array, 86],
] as const;

export const TYPED_ARRAY_TAGS = new Map(TYPED_ARRAYS.map(([{ name }, tag]) => [name, tag as number]));

/** Only the view's own part of what may be a pooled or shared buffer. It is no copy. */
export function bytesOf(view: ArrayBufferView): Buffer {
  return view.byteLength === 0 ? Buffer.alloc(0) : Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}
