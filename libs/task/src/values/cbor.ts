/** blob.proto lists the tags for other languages. */
import { endianness } from 'node:os';
import { types } from 'node:util';
import { decode, encode, type TagDecoder, Token, Tokenizer, Type } from 'cborg';
import { bigIntDecoder, bigNegIntDecoder, mapDecoder, setDecoder, structBigIntEncoder } from 'cborg/taglib';
import { Unfit } from './copier.ts';
import { tagOf } from './plain.ts';
import { bytesOf, TYPED_ARRAY_TAGS, TYPED_ARRAYS } from './typed-arrays.ts';

const TAG = { bigInt: 2, negativeBigInt: 3, object: 27, set: 258, map: 259, json: 262 } as const;

/** The receiver decodes by recursion, and must have the stack for whatever the sender had. */
const MAX_DEPTH = 500;

/** A part of a value cannot be sent. Its path grows as this is thrown outwards. */
export class Refusal extends Error {
  path = '';
}

/** A Python object. Only Python can read its bytes. */
export class Pickled {
  readonly [Symbol.toStringTag] = 'Pickled';

  constructor(readonly bytes: Buffer) {}
}

const fieldStep = (key: string): string => (/^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`);

function keyStep(key: unknown, at: number): string {
  if (typeof key === 'string') return `.get(${JSON.stringify(key)})`;
  return typeof key === 'number' ? `.get(${key})` : `.values()[${at}]`;
}

function checkByteOrder(): void {
  if (endianness() !== 'LE') throw new Refusal('is a typed array, and this machine is big-endian');
}

class TokenWriter {
  readonly tokens: Token[] = [];

  write(value: unknown, depth: number): void {
    if (typeof value === 'number') {
      const isInteger = Number.isSafeInteger(value) && !Object.is(value, -0);
      this.add(isInteger ? (value < 0 ? Type.negint : Type.uint) : Type.float, value);
    } else if (typeof value === 'string') {
      if (value.isWellFormed()) this.add(Type.string, value);
      else this.add(Type.tag, TAG.json).add(Type.bytes, Buffer.from(JSON.stringify(value)));
    } else if (typeof value === 'bigint') this.tokens.push(...structBigIntEncoder(value));
    else if (typeof value === 'boolean') this.add(value ? Type.true : Type.false, value);
    else if (value === null || value === undefined) this.add(value === null ? Type.null : Type.undefined, value);
    else if (depth === MAX_DEPTH) throw new Refusal(`lies more than ${MAX_DEPTH} levels deep`);
    else this.writeObject(value, depth + 1);
  }

  private writeObject(value: object, depth: number): void {
    if (value instanceof Unfit) throw new Refusal(value.reason);
    if (Array.isArray(value) || value instanceof Set) {
      const items: unknown[] = Array.isArray(value) ? value : [...value];
      if (items !== value) this.add(Type.tag, TAG.set);
      this.add(Type.array, items.length);
      items.forEach((item, at) => this.writePart(item, depth, () => (items === value ? '' : '.values()') + `[${at}]`));
    } else if (value instanceof Map) {
      this.add(Type.tag, TAG.map).add(Type.map, value.size);
      [...value].forEach(([key, item], at) => {
        this.writePart(key, depth, () => `.keys()[${at}]`);
        this.writePart(item, depth, () => keyStep(key, at));
      });
    } else if (Buffer.isBuffer(value)) this.add(Type.bytes, value);
    else if (ArrayBuffer.isView(value)) {
      checkByteOrder();
      this.add(Type.tag, TYPED_ARRAY_TAGS.get(tagOf(value))).add(Type.bytes, bytesOf(value));
    } else if (Object.getPrototypeOf(value) !== Object.prototype && types.isArrayBuffer(value)) {
      this.add(Type.tag, TAG.object).add(Type.array, 2).add(Type.string, 'ArrayBuffer');
      this.add(Type.bytes, Buffer.from(value));
    } else {
      const fields = Object.entries(value);
      this.add(Type.map, fields.length);
      for (const [key, field] of fields) {
        this.write(key, depth);
        this.writePart(field, depth, () => fieldStep(key));
      }
    }
  }

  private writePart(value: unknown, depth: number, step: () => string): void {
    try {
      this.write(value, depth);
    } catch (error) {
      if (error instanceof Refusal) error.path = step() + error.path;
      throw error;
    }
  }

  private add(type: Type, value: unknown): this {
    this.tokens.push(new Token(type, value));
    return this;
  }
}

/** Takes what a `Copier` has made. Throws a `Refusal`. */
export function encodeCbor(copy: unknown): Buffer {
  const writer = new TokenWriter();
  writer.write(copy, 0);
  // Given the value itself, cborg would sort its keys and take -0 for 0. So it gets the tokens, in place of a null.
  return bytesOf(encode(null, { float64: true, typeEncoders: { null: () => writer.tokens } }));
}

/** Gives each byte string a buffer of its own, which a typed array can then take over, aligned. */
class BufferTokenizer extends Tokenizer {
  override next(): Token {
    const token = super.next();
    if (token.type !== Type.bytes) return token;
    const bytes = token.value as Uint8Array;
    const own = bytes.length > 0 && bytes.length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
    return new Token(Type.bytes, Buffer.from(own.buffer), token.encodedLength);
  }
}

function bufferOf(content: unknown): ArrayBuffer {
  if (!Buffer.isBuffer(content)) throw new TypeError('a CBOR tag is not followed by the bytes that it needs');
  return content.buffer as ArrayBuffer;
}

const TAGS: Record<number, TagDecoder> = {
  [TAG.bigInt]: bigIntDecoder,
  [TAG.negativeBigInt]: bigNegIntDecoder,
  [TAG.set]: setDecoder,
  [TAG.map]: mapDecoder,
  [TAG.json]: (content) => JSON.parse(Buffer.from(bufferOf(content())).toString()) as unknown,
  [TAG.object]: (content) => {
    const [name, bytes] = content() as unknown[];
    if (name === 'pickle') return new Pickled(Buffer.from(bufferOf(bytes)));
    if (name !== 'ArrayBuffer') throw new TypeError(`CBOR's tag 27 names ${String(name)}, which cannot be made`);
    return bufferOf(bytes);
  },
};
for (const [TypedArray, tag] of TYPED_ARRAYS) {
  TAGS[tag] = (content) => {
    checkByteOrder();
    return new TypedArray(bufferOf(content()));
  };
}

export function decodeCbor(bytes: Uint8Array): unknown {
  const options = { tags: TAGS, allowBigInt: true, allowUndefined: true, strictUtf8: true };
  const view = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  return decode(view, { ...options, tokenizer: new BufferTokenizer(view, options) });
}
