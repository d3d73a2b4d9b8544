/** A task's result as something to name, before there is one. */

/** A task may load the SDK, which has its own copy of the class. */
const BRAND = Symbol.for('gridloom.reference');

export const MISPLACED = "is a reference, which may stand only in a task's input or be a task's whole result";

/** JSON has no way to refuse a part, so a reference throws this when it is asked for its JSON. */
export class MisplacedReference extends TypeError {
  readonly [BRAND] = false;
}

function refuse(): never {
  throw new MisplacedReference(`a part of it ${MISPLACED}`);
}

/** Stands for a task's result. The task in whose input it stands sees the value in its place. */
export class ResultReference<Value = unknown> {
  /** For the compiler alone. */
  declare protected readonly value?: Value;
  /** A field, so that a copy made by spreading is refused too. */
  protected readonly toJSON = refuse;

  /** @internal Use `session.resultOf` or `context.resultOf`. */
  constructor(
    readonly session: string,
    readonly index: number,
  ) {
    if (!Number.isInteger(index) || index < 0 || index >= 2 ** 31)
      throw new RangeError(`resultOf takes a task's index, which is a whole number from 0, not ${String(index)}`);
  }

  [Symbol.toPrimitive](): never {
    throw new TypeError(`this only refers to the result of task ${this.index}; a task that is given it sees the value`);
  }
}

Reflect.set(ResultReference.prototype, BRAND, true);

const brandOf = (value: unknown): unknown => (value as { [BRAND]?: boolean } | null | undefined)?.[BRAND];

export const isReference = (value: unknown): value is ResultReference =>
  typeof value === 'object' && brandOf(value) === true;
export const isMisplacedReference = (error: unknown): boolean => brandOf(error) === false;

/** A value in which a reference may stand for any part, or for the whole. */
export type WithReferences<Value> =
  | Value
  | ResultReference<Value>
  | (Value extends ReadonlyMap<infer Key, infer Item>
      ? ReadonlyMap<WithReferences<Key>, WithReferences<Item>>
      : Value extends ReadonlySet<infer Item>
        ? ReadonlySet<WithReferences<Item>>
        : Value extends object
          ? { [Field in keyof Value]: WithReferences<Value[Field]> }
          : never);
