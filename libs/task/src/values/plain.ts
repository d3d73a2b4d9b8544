/** Tells the usual value from the rest, in a fraction of the time that `JSON.stringify` then takes. */

/** A value that is deeper may have a cycle, and takes the slow way. */
const USUAL_DEPTH = 32;

export function hasSymbolKey(value: object): boolean {
  return Object.getOwnPropertySymbols(value).some((key) => Object.prototype.propertyIsEnumerable.call(value, key));
}

/** Holes and named fields can cancel out, so look for holes too. `Object.keys` would make a string for each item. */
export function hasOnlyItems(array: unknown[]): boolean {
  return Object.values(array).length === array.length;
}

export function tagOf(value: object): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

function isPlainObject(value: object, depth: number): boolean {
  const { toJSON, then } = value as { toJSON?: unknown; then?: unknown };
  if (typeof toJSON === 'function') return toJSON === Date.prototype.toJSON && !Number.isNaN(Number(value));
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) if (!isPlainJson(value[at], depth)) return false;
    return hasOnlyItems(value);
  }
  const isInstance = Object.getPrototypeOf(value) !== Object.prototype;
  if (isInstance ? typeof then === 'function' || tagOf(value) !== 'Object' : hasSymbolKey(value)) return false;
  let fields = 0;
  for (const key in value) {
    if (!isPlainJson((value as Record<string, unknown>)[key], depth)) return false;
    fields++;
  }
  return !isInstance || (fields > 0 && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) !== null);
}

/** True only if JSON loses nothing of it but classes. False proves nothing. */
export function isPlainJson(value: unknown, depth = USUAL_DEPTH): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return true;
  return typeof value === 'object' && depth > 0 && isPlainObject(value, depth - 1);
}
