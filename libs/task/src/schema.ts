/** A module's `inputSchema`: a Standard Schema such as Zod's, or a JSON Schema. */
import { Validator } from '@cfworker/json-schema';

/** A task's input does not fit. Running it again would not help. */
export class InputMismatch extends Error {
  override readonly name = 'InputMismatch';

  constructor(cause: string) {
    super(`the input does not fit the module's inputSchema: ${cause}`);
  }
}

interface Verdict {
  value?: unknown;
  issues?: { message: string; path?: (PropertyKey | { key: PropertyKey })[] }[];
}

interface StandardSchema {
  '~standard': { validate(value: unknown): Verdict | Promise<Verdict> };
}

function accepted({ value, issues }: Verdict): unknown {
  if (!issues) return value;
  const causes = issues.map(({ message, path = [] }) => {
    const field = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
    return field === '' ? message : `${field}: ${message}`;
  });
  throw new InputMismatch(causes.join('; '));
}

/** A JSON Schema knows no other types. */
function nearestJson(value: unknown): unknown {
  if (typeof value === 'bigint') return Number(value);
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (!(value instanceof Map) && Symbol.iterator in value) return Array.from(value as Iterable<unknown>, nearestJson);
  const fields: [unknown, unknown][] = value instanceof Map ? [...value] : Object.entries(value);
  return Object.fromEntries(
    fields.filter(([, field]) => field !== undefined).map(([key, field]) => [String(key), nearestJson(field)]),
  );
}

/** The check gives the input as the schema reads it, or a promise of that. */
export function compileSchema(schema: unknown): (input: unknown, isJson: boolean) => unknown {
  if (Object(schema) !== schema || (typeof schema === 'function' && !('~standard' in schema)))
    throw new TypeError('its inputSchema is neither a Standard Schema nor a JSON Schema');
  if ('~standard' in (schema as object)) {
    return (input) => {
      const verdict = (schema as StandardSchema)['~standard'].validate(input);
      return verdict instanceof Promise ? verdict.then(accepted) : accepted(verdict);
    };
  }
  const validator = new Validator(structuredClone(schema) as object, '2020-12');
  return (input, isJson) => {
    if (input === undefined) throw new InputMismatch('there is none');
    const fault = validator.validate(isJson || Buffer.isBuffer(input) ? input : nearestJson(input)).errors.at(-1);
    if (fault) throw new InputMismatch(`${fault.instanceLocation.replace(/^#\/?/, '') || 'it'}: ${fault.error}`);
    return input;
  };
}
