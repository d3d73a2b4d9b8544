/** Decides what each part of a value is sent as. */
import { types } from 'node:util';
import { hasOnlyItems, hasSymbolKey, tagOf } from './plain.ts';
import { isReference, MISPLACED, type ResultReference } from './reference.ts';
import { TYPED_ARRAY_TAGS } from './typed-arrays.ts';

/** Stands for a part that would not arrive as it is. */
export class Unfit {
  constructor(
    /** Follows the part's path in a sentence. */
    readonly reason: string,
    private readonly original: unknown,
  ) {}

  /** With `values: 'json'`, nothing is unfit. */
  toJSON(): unknown {
    return this.original;
  }
}

/** A `Map` holds twice as many at most. */
const REMEMBERED_OBJECTS = 2 ** 23;

const named = (name: string): string => `${/^[AEIO]/.test(name) ? 'an' : 'a'} ${name}`;

/** An object literal of any realm, or one with no prototype. */
function isLiteral(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether an instance with no fields has something in it all the same. */
function hidesState(instance: object): boolean {
  if (tagOf(instance) !== 'Object' || Symbol.iterator in instance || hasSymbolKey(instance)) return true;
  for (let at = instance; !isLiteral(at); at = Object.getPrototypeOf(at) as object) {
    const prototype = Object.getPrototypeOf(at) as object;
    if (Object.values(Object.getOwnPropertyDescriptors(prototype)).some((member) => 'get' in member)) return true;
    if (/\.#|__private/.test(String(prototype.constructor))) return true;
  }
  return false;
}

function whyUnfit(value: object): string | undefined {
  if (types.isNativeError(value) || value instanceof Error) return 'is an Error; throw it, or send its fields';
  if (types.isBoxedPrimitive(value)) return `is a boxed ${tagOf(value)}`;
  if (types.isRegExp(value) || ArrayBuffer.isView(value)) return `is ${named(tagOf(value))}`;
  if (typeof (value as { then?: unknown }).then === 'function') return 'is a promise; await it first';
  if (isLiteral(value) && tagOf(value) === 'Object') return hasSymbolKey(value) ? 'has a symbol as a key' : undefined;
  if (Object.keys(value).length > 0 || !hidesState(value)) return undefined;
  const name = tagOf(value) === 'Object' ? value.constructor.name : tagOf(value);
  return `is ${named(name || 'object')}, which has no fields and no toJSON`;
}

export function setField(object: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/**
 * Copies values as they are to arrive: `toJSON` has been called, an instance is its fields, and there is no cycle. What
 * the originals share the copies share, so they take no more memory than the originals do.
 */
export class Copier {
  private readonly copies = new Map<object, unknown>();
  private readonly ancestors = new Set<object>();

  /** Bytes need no copy if the value is encoded at once. Otherwise references stay too, to be judged then. */
  constructor(private readonly copiesBytes: boolean) {}

  copy(given: unknown, key = ''): unknown {
    let value = given;
    if (value instanceof Unfit) return value;
    if (isReference(value)) return this.copyReference(value);
    if (Object(value) === value || typeof value === 'bigint') {
      const { toJSON } = value as { toJSON?: unknown };
      if (typeof toJSON === 'function' && !Buffer.isBuffer(value)) value = toJSON.call(value, key);
      if (isReference(value)) return this.copyReference(value);
      if (value === null && types.isDate(given)) return new Unfit('is an invalid Date', null);
    }
    if (typeof value === 'function' || typeof value === 'symbol') return new Unfit(`is a ${typeof value}`, value);
    if (typeof value !== 'object' || value === null) return value;

    if (this.ancestors.has(value)) return new Unfit('is part of a cycle', value);
    let copy = this.copies.get(value);
    if (copy !== undefined) return copy;
    this.ancestors.add(value);
    copy = this.copyObject(value);
    this.ancestors.delete(value);
    if (this.copies.size === REMEMBERED_OBJECTS) this.copies.clear();
    this.copies.set(value, copy);
    return copy;
  }

  protected copyReference(reference: ResultReference): unknown {
    return this.copiesBytes ? reference : new Unfit(MISPLACED, reference);
  }

  protected copyObject(value: object): unknown {
    if (Array.isArray(value)) return this.copyArray(value);
    if (Object.getPrototypeOf(value) !== Object.prototype) {
      if (Buffer.isBuffer(value)) return this.copiesBytes ? Buffer.from(value) : value;
      if (types.isArrayBuffer(value) || (types.isTypedArray(value) && TYPED_ARRAY_TAGS.has(tagOf(value))))
        return this.copiesBytes ? value.slice(0) : value;
      if (types.isMap(value) || types.isSet(value)) return this.copyCollection(value);
    }
    const reason = whyUnfit(value);
    if (reason !== undefined) return new Unfit(reason, value);

    const copy: Record<string, unknown> = {};
    for (const [key, field] of Object.entries(value)) {
      // An instance's function is a method, like those of its class.
      if (typeof field === 'function' && !isLiteral(value)) continue;
      const copied = this.copy(field, key);
      // A `toJSON` that gives nothing leaves its field out.
      if (copied !== undefined || field === undefined) setField(copy, key, copied);
    }
    return copy;
  }

  private copyArray(array: unknown[]): unknown {
    const copy: unknown[] = [];
    for (let at = 0; at < array.length; at++) {
      const item = array[at];
      if (item === undefined && !(at in array)) return new Unfit(`has a hole at [${at}]`, array);
      copy.push(typeof item === 'number' || item === undefined ? item : (this.copy(item, String(at)) ?? null));
    }
    if (hasOnlyItems(array)) return copy;
    const field = JSON.stringify(Object.keys(array)[array.length]);
    return new Unfit(`is an array with the field ${field}; [...array] has only its items`, array);
  }

  private copyCollection(value: Map<unknown, unknown> | Set<unknown>): unknown {
    const [field] = Object.keys(value);
    if (field !== undefined) return new Unfit(`is a ${tagOf(value)} with the field ${JSON.stringify(field)}`, value);
    const copy = types.isMap(value)
      ? new Map(Array.from(value, ([key, item]) => [this.copy(key), this.copy(item)]))
      : new Set(Array.from(value, (item) => this.copy(item)));
    return copy.size === value.size ? copy : new Unfit('has two keys that toJSON makes the same', value);
  }
}
