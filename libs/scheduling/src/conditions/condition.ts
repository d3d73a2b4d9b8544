/** Conditions on an engine's properties. They serve as discriminators, as preferences and as tiers. */
import { RE2JS } from 're2js';
import { invalid, messageOf } from '@gridloom/errors';
import { compileCel } from './cel.ts';

export type PropertyValue = string | number | boolean;
export type Properties = ReadonlyMap<string, PropertyValue>;
export type Test = (properties: Properties) => boolean;

const SYMBOLS = {
  equal: '==',
  notEqual: '!=',
  greaterThan: '>',
  greaterOrEqual: '>=',
  lessThan: '<',
  lessOrEqual: '<=',
  in: 'in',
  notIn: 'not in',
  matches: 'matches',
  notMatches: 'does not match',
} as const;

export type Operator = keyof typeof SYMBOLS;

export interface Comparison {
  property: string;
  op: Operator;
  value: PropertyValue | PropertyValue[];
  /** The answer for an engine that lacks the property. */
  ifMissing?: boolean;
}

export type Condition = Comparison | { all: Condition[] } | { any: Condition[] } | { not: Condition } | { cel: string };

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** The number that a value is or spells, or NaN. */
export function numberOf(value: PropertyValue | undefined): number {
  if (typeof value === 'number') return value;
  return typeof value === 'string' && DECIMAL.test(value) ? Number(value) : NaN;
}

type ValueTest = (found: PropertyValue) => boolean;

function equalTo(wanted: PropertyValue): ValueTest {
  const number = numberOf(wanted);
  const text = String(wanted);
  return Number.isNaN(number) ? (found) => String(found) === text : (found) => numberOf(found) === number;
}

function matching(pattern: string, field: string): ValueTest {
  try {
    const regex = RE2JS.compile(pattern);
    return (found) => regex.matcher(String(found)).find();
  } catch (error) {
    throw invalid(`${field}: not an RE2 pattern: ${messageOf(error)}`);
  }
}

function member(wanted: PropertyValue, field: string): ValueTest {
  if (typeof wanted !== 'string' || !wanted.includes('*')) return equalTo(wanted);
  const parts = wanted.split('*').map((part) => RE2JS.quote(part));
  return matching(`(?s)^${parts.join('.*')}$`, field);
}

function compileValueTest({ op, value }: Comparison, field: string): ValueTest {
  if (op === 'in' || op === 'notIn') {
    if (!Array.isArray(value)) throw invalid(`${field}: ${op} takes a list`);
    const members = value.map((wanted) => member(wanted, field));
    return (found) => members.some((test) => test(found)) === (op === 'in');
  }
  if (Array.isArray(value)) throw invalid(`${field}: ${op} takes one value, not a list`);
  if (op === 'equal' || op === 'notEqual') {
    const test = equalTo(value);
    return (found) => test(found) === (op === 'equal');
  }
  if (op === 'matches' || op === 'notMatches') {
    const test = matching(String(value), field);
    return (found) => test(found) === (op === 'matches');
  }
  const bound = numberOf(value);
  if (Number.isNaN(bound)) throw invalid(`${field}: ${op} takes a number, not ${JSON.stringify(value)}`);
  switch (op) {
    case 'greaterThan':
      return (found) => numberOf(found) > bound;
    case 'greaterOrEqual':
      return (found) => numberOf(found) >= bound;
    case 'lessThan':
      return (found) => numberOf(found) < bound;
    case 'lessOrEqual':
      return (found) => numberOf(found) <= bound;
  }
}

/** Throws an error that starts with the path of the faulty part, below `field`. */
export function compileCondition(condition: Condition, field = 'condition'): Test {
  if ('cel' in condition) return compileCel(condition.cel, `${field}.cel`);
  if ('not' in condition) {
    const test = compileCondition(condition.not, `${field}.not`);
    return (properties) => !test(properties);
  }
  if ('all' in condition) {
    const tests = condition.all.map((part, i) => compileCondition(part, `${field}.all[${i}]`));
    return (properties) => tests.every((test) => test(properties));
  }
  if ('any' in condition) {
    const tests = condition.any.map((part, i) => compileCondition(part, `${field}.any[${i}]`));
    return (properties) => tests.some((test) => test(properties));
  }
  const { property, ifMissing = false } = condition;
  const test = compileValueTest(condition, `${field}.value`);
  return (properties) => {
    const found = properties.get(property);
    return found === undefined ? ifMissing : test(found);
  };
}

export function describeCondition(condition: Condition): string {
  if ('cel' in condition) return condition.cel;
  if ('not' in condition) return `not (${describeCondition(condition.not)})`;
  if ('all' in condition) return `(${condition.all.map(describeCondition).join(' and ')})`;
  if ('any' in condition) return `(${condition.any.map(describeCondition).join(' or ')})`;
  const { property, op, value } = condition;
  return `${property} ${SYMBOLS[op]} ${Array.isArray(value) ? `[${value.join(', ')}]` : String(value)}`;
}
