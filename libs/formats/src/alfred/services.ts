/** A service expression, as a condition on an engine. */
import type { ConditionInput, OperatorName } from '../conditions.ts';
import { shown } from './tcl/numbers.ts';
import { Scanner, type Value } from './tcl/scanner.ts';

export interface Service {
  condition: ConditionInput | undefined;
  /** It had the prefix `local:`. */
  local: boolean;
}

/** An engine's property, and how many of its units make one of the expression's. */
const METRICS: Record<string, [string, number]> = {
  mem: ['memoryMb', 1024],
  disk: ['freeDiskMb', 1024],
  ncpus: ['cores', 1],
};
const COMPARISONS: Record<string, OperatorName> = {
  '>': 'greaterThan',
  '>=': 'greaterOrEqual',
  '<': 'lessThan',
  '<=': 'lessOrEqual',
  '==': 'equal',
  '!=': 'notEqual',
};
const MAX_DEPTH = 4;
const MAX_LENGTH = 1000;

function offering(key: string): ConditionInput {
  const pattern = key.replace(/[^\w\s\P{ASCII}]/gu, (sign) => ({ '*': '[^,\\s]*', '?': '.' })[sign] ?? `\\${sign}`);
  return {
    any: [
      { property: 'services', op: 'matches', value: `(?i)(^|[,\\s])${pattern}($|[,\\s])` },
      { property: 'name', op: 'matches', value: `(?i)^${pattern}$` },
    ],
  };
}

function unreadable(scanner: Scanner): never {
  const rest = scanner.text.slice(scanner.position).trim();
  return scanner.fail(
    rest === '' ? 'the service expression ends too soon' : `the service expression cannot be read from ${shown(rest)}`,
  );
}

function term(scanner: Scanner, depth: number): ConditionInput {
  if (depth > MAX_DEPTH) scanner.fail(`a service expression may nest at most ${MAX_DEPTH} deep`);
  if (scanner.take(/\s*!/y)) return { not: term(scanner, depth + 1) };
  if (scanner.take(/\s*\(/y)) {
    const inner = either(scanner, depth + 1);
    return scanner.take(/\s*\)/y) ? inner : unreadable(scanner);
  }
  const [, metric, sign = '', amount] = scanner.take(/\s*@\.(\w+)\s*([<>]=?|[=!]=)\s*(\d{1,12}(?:\.\d+)?)/y) ?? [];
  if (metric !== undefined) {
    const known = Object.hasOwn(METRICS, metric.toLowerCase()) ? METRICS[metric.toLowerCase()] : undefined;
    const [property, scale] = known ?? scanner.fail(`there is no @.${metric}; there are @.mem, @.disk and @.nCPUs`);
    return { property, op: COMPARISONS[sign], value: Number(amount) * scale };
  }
  const [, double, single, bare] =
    scanner.take(/\s*(?:"([^"]+)"|'([^']+)'|([^\s"'!()&|,<>=@]+))/y) ?? unreadable(scanner);
  return offering(double ?? single ?? bare ?? '');
}

function joined(scanner: Scanner, sign: RegExp, kind: 'all' | 'any', read: () => ConditionInput): ConditionInput {
  const parts = [read()];
  while (scanner.take(sign)) parts.push(read());
  return parts.length > 1 ? { [kind]: parts } : (parts[0] as ConditionInput);
}

function either(scanner: Scanner, depth: number): ConditionInput {
  return joined(scanner, /\s*\|\|/y, 'any', () => joined(scanner, /\s*(&&|,)/y, 'all', () => term(scanner, depth)));
}

export function readService({ text, at }: Value): Service {
  const scanner = new Scanner(text, () => at);
  if (text.length > MAX_LENGTH) scanner.fail(`a service expression may have at most ${MAX_LENGTH} characters`);
  const local = scanner.take(/\s*local:/iy) !== null;
  const condition = scanner.take(/\s*$/y) ? undefined : either(scanner, 0);
  return scanner.take(/\s*$/y) ? { condition, local } : unreadable(scanner);
}
