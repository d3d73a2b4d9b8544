import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';

const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.constantFrom('__proto__', 'constructor', 'toJSON', 'then', 'cbor', 'path', '$set', '\ud800', '\uFEFFa', 'a\0'),
);
const bytes = fc.uint8Array({ maxLength: 100 });
const leaf = fc.oneof(
  fc.constantFrom(null, undefined, true, false, -0, NaN, Infinity, -Infinity, 2 ** 53, -(2 ** 53), 2 ** 64),
  fc.double(),
  fc.maxSafeInteger(),
  fc.bigInt(),
  text,
  bytes.map((data) => Buffer.from(data)),
  bytes.map((data) => data.slice().buffer),
  fc.oneof(
    ...[fc.int8Array, fc.uint8ClampedArray, fc.int16Array, fc.uint16Array, fc.int32Array, fc.uint32Array]
      .concat([fc.float32Array, fc.float64Array, fc.bigInt64Array, fc.bigUint64Array])
      .map((make) => make().map((array) => array.subarray(1))),
  ),
);

const treesOf = (leaves) =>
  fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      leaves,
      fc.array(tie('value'), { maxLength: 4 }),
      fc.array(fc.tuple(text, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
      fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
      fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
    ),
  })).value;

const cycle = { name: 'cycle' };
cycle.self = [cycle];

/** Each with what its refusal says. */
export const UNFIT = [
  [() => 1, 'is a function'],
  [Symbol('s'), 'is a symbol'],
  [Promise.resolve(1), 'is a promise'],
  [/a/g, 'is a RegExp'],
  [Object.assign(new Error('e'), { code: 1 }), 'is an Error'],
  [new WeakMap(), 'is a WeakMap'],
  [Object(1), 'is a boxed Number'],
  [new DataView(new ArrayBuffer(1)), 'is a DataView'],
  [new SharedArrayBuffer(1), 'is a SharedArrayBuffer'],
  [new Set([1]).values(), 'is a Set Iterator'],
  [new URLSearchParams('a=1'), 'is a URLSearchParams'],
  [new Date(NaN), 'is an invalid Date'],
  [new Array(2), 'has a hole at [0]'],
  [/(?<a>b)/.exec('b'), 'is an array with the field "index"'],
  [Object.assign(new Map(), { note: 1 }), 'is a Map with the field "note"'],
  [new Set([new Date(0), new Date(0)]), 'has two keys that toJSON makes the same'],
  [{ [Symbol('s')]: 1 }, 'has a symbol as a key'],
  [cycle, '.self[0] is part of a cycle'],
];

export const sendable = treesOf(leaf);
export const anyValue = treesOf(
  fc.oneof({ arbitrary: leaf, weight: 6 }, fc.constantFrom(...UNFIT.map(([value]) => [value]))),
);

/** Stricter than `isDeepStrictEqual`: order counts too. But a value from another realm may be the same. */
export function isSame(a, b) {
  if (Object(a) !== a || Object(b) !== b) return Object.is(a, b);
  const kind = (value) => Object.prototype.toString.call(value) + Buffer.isBuffer(value);
  if (kind(a) !== kind(b)) return false;
  if (kind(a).includes('ArrayBuffer')) return isDeepStrictEqual(Buffer.from(a), Buffer.from(b));
  const partsOf = (value) => [
    ...(Symbol.iterator in value && !Array.isArray(value) ? [...value] : []),
    ...(ArrayBuffer.isView(value) ? [] : Reflect.ownKeys(value).flatMap((key) => [key, value[key]])),
  ];
  const [ours, theirs] = [partsOf(a), partsOf(b)];
  return ours.length === theirs.length && ours.every((part, at) => isSame(part, theirs[at]));
}
