import type { SetupContext, TaskInstance } from './api.ts';
import type { Context, Saved } from './context.ts';
import { compileSchema } from './schema.ts';
import { decodeInput } from './values/input.ts';
import { tagOf } from './values/plain.ts';
import { decode, type Value } from './values/value.ts';

export { InputMismatch } from './schema.ts';

type Call = (input: unknown, context: Context) => unknown;
type TaskClass = new (context: Context) => TaskInstance & Record<string, unknown>;

export interface Hooks {
  setup?: (init: unknown, context: SetupContext) => unknown;
  update?: (environment: unknown, value: unknown, how: { replace: boolean }) => unknown;
  teardown?: (environment: unknown) => unknown;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

function setFields(instance: Record<string, unknown>, input: unknown): void {
  if (input === undefined) return;
  if (typeof input !== 'object' || input === null || tagOf(input) !== 'Object')
    throw new TypeError("the input of a class's task must be an object, whose fields are set on the instance");
  for (const [name, value] of Object.entries(input)) {
    // It leaves the class's default, as a field that is absent does.
    if (value === undefined) continue;
    const setter = instance[`set${name.charAt(0).toUpperCase()}${name.slice(1)}`];
    if (typeof setter === 'function') setter.call(instance, value);
    else if (name !== '__proto__' && typeof instance[name] !== 'function') instance[name] = value;
    else throw new TypeError(`the input's field "${name}" would replace a method`);
  }
}

function asCall(exported: unknown): Call | undefined {
  if (typeof exported !== 'function') return undefined;
  const runs = typeof (exported.prototype as Partial<TaskInstance> | undefined)?.run === 'function';
  if (!runs && !/^class\b/.test(Function.prototype.toString.call(exported))) return exported as Call;
  return (input, context) => {
    const instance = new (exported as TaskClass)(context);
    setFields(instance, input);
    if (instance.stop) context.signal.addEventListener('abort', () => instance.stop?.());
    return instance.run();
  };
}

/** An export that says that a module was written as CommonJS. */
export const COMMON_JS_MARK = '__gridloomCommonJs';

/** CommonJS arrives as a default export that holds the real ones, whether it is an object or the task's own function. */
function exportsOf(loaded: Record<string, unknown>): Record<string, unknown> {
  const { default: inner } = loaded;
  if (typeof inner === 'function') {
    // A static method is an export only where the class itself is the module.
    const keys = COMMON_JS_MARK in loaded ? Object.getOwnPropertyNames(inner) : [];
    const statics = keys.flatMap((key): [string, unknown][] => {
      const value: unknown = Object.getOwnPropertyDescriptor(inner, key)?.value;
      return typeof value === 'function' ? [[key, value.bind(inner)]] : [];
    });
    return { ...Object.fromEntries([...statics, ...Object.entries(inner)]), ...loaded };
  }
  return typeof inner === 'object' && inner !== null ? (inner as Record<string, unknown>) : loaded;
}

/** A loaded task module. */
export class TaskModule {
  readonly hooks: Hooks;
  private readonly exports: Record<string, unknown>;
  private readonly main: Call;
  private readonly check: ReturnType<typeof compileSchema> | undefined;

  constructor(loaded: object) {
    this.exports = exportsOf(loaded as Record<string, unknown>);
    this.hooks = this.exports;
    const main = asCall(this.exports.default);
    if (!main) throw new TypeError('its default export is neither a function nor a class');
    this.main = main;
    if (this.exports.inputSchema !== undefined) this.check = compileSchema(this.exports.inputSchema);
  }

  has(name: string): boolean {
    return Object.hasOwn(this.exports, name) && typeof this.exports[name] === 'function';
  }

  /** Returns what the task does, which may be a promise. `referenced` has the results that its input refers to. */
  start(input: Value, context: Context, referenced?: Value[]): unknown {
    const { main, check } = this;
    const given = referenced ? decodeInput(input, referenced.map(decode)) : decode(input);
    if (!check) return main(given, context);
    const checked = check(given, typeof input === 'string' && !referenced);
    return isThenable(checked) ? checked.then((value) => main(value, context)) : main(checked, context);
  }

  /** A checkpoint is the task's own making, and is not held to the schema. */
  resume({ input, entry }: Saved, context: Context): unknown {
    return (asCall(this.exports[entry]) ?? this.main)(decode(input), context);
  }

  /** Returns the environment after a state update. */
  async update(environment: unknown, value: Value, replace: boolean): Promise<unknown> {
    if (!this.hooks.update) throw new TypeError('the session has a state update, and the module exports no "update"');
    return (await this.hooks.update(environment, decode(value), { replace })) ?? environment;
  }
}
