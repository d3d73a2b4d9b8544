/** Turns what a schema finds into one line that names the field. */
import { closest } from 'fastest-levenshtein';
import { z } from 'zod';
import { invalid } from '@gridloom/errors';

export type Path = readonly PropertyKey[];

export interface Problem {
  /** To the value at fault, or to the key if it is an unknown one. */
  path: Path;
  isKey: boolean;
  text: string;
}

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'a mapping of keys to values',
  record: 'a mapping of keys to values',
};

/** An object that refuses an unknown key, and suggests the nearest that it knows. */
export function strict<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error(issue) {
      if (issue.code !== 'unrecognized_keys') return undefined;
      const key = (issue.keys[0] ?? '').slice(0, 100);
      return `unknown key ${JSON.stringify(key)}; did you mean "${closest(key, Object.keys(shape))}"?`;
    },
  });
}

function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return issue.input === undefined ? 'is missing' : `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return `must be one of ${issue.values.map(String).join(', ')}`;
    case 'invalid_key':
      return `this name ${issue.issues[0]?.message ?? 'is not allowed'}`;
    case 'too_big':
      if (issue.origin === 'string') return `must have at most ${issue.maximum} characters`;
      return issue.origin === 'array' ? `must have at most ${issue.maximum} items` : `must be at most ${issue.maximum}`;
    case 'too_small':
      if (issue.origin === 'string' || issue.origin === 'array') return 'must not be empty';
      return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`;
    default:
      return undefined;
  }
}

function formatPath(path: Path): string {
  return path
    .map((step, at) => (typeof step === 'number' ? `[${step}]` : `${at > 0 ? '.' : ''}${String(step)}`))
    .join('');
}

/** The value as the schema reads it, or else the most telling problem. */
export function examine<Value>(schema: z.ZodType<Value>, input: unknown): { value: Value } | { problem: Problem } {
  let parsed;
  try {
    parsed = schema.safeParse(input, { error: describeIssue });
  } catch (error) {
    if (error instanceof RangeError) return { problem: { path: [], isKey: false, text: 'it is nested too deeply' } };
    throw error;
  }
  if (parsed.success) return { value: parsed.data };

  // A misspelt key also makes the right one go missing, and is the better thing to hear of.
  const { issues } = parsed.error;
  const issue = (issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]) as z.core.$ZodIssue;
  const text = issue.path.length > 0 ? `${formatPath(issue.path)}: ${issue.message}` : issue.message;
  const key = issue.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];
  return { problem: { path: [...issue.path, ...key], isKey: key.length > 0, text } };
}

/** `what` names the input where a problem has no field to name. */
export function check<Value>(schema: z.ZodType<Value>, input: unknown, what: string): Value {
  const found = examine(schema, input);
  if ('value' in found) return found.value;
  const { path, isKey, text } = found.problem;
  throw invalid(path.length > (isKey ? 1 : 0) ? text : `${what}: ${text}`);
}
