import { invalid } from '@gridloom/errors';
import { type OperatorName, OPERATORS } from '@gridloom/formats';
import { type Comparison, type Condition as ConditionMessage, decodeProperty, LIMITS, Needs } from '@gridloom/proto';
import { compileCondition, type Condition, type SessionSpec } from '@gridloom/scheduling';
import { checkIdentifier, checkText } from './fields.ts';

const OPERATOR_NAMES = new Map(Object.entries(OPERATORS).map(([name, op]) => [op as number, name as OperatorName]));

function comparisonFrom({ property, op, values, ifMissing }: Comparison, field: string): Condition {
  checkIdentifier(property, `${field}.property`);
  const name = OPERATOR_NAMES.get(op);
  if (!name) throw invalid(`${field}.op: is missing or unknown`);
  const plain = values.map((encoded) => {
    const value = decodeProperty(encoded);
    if (value === undefined || (typeof value === 'number' && !Number.isFinite(value))) {
      throw invalid(`${field}.value: must be text, a finite number, true or false`);
    }
    checkText(String(value), `${field}.value`, 1024);
    return value;
  });
  const takesList = name === 'in' || name === 'notIn';
  return { property, op: name, value: takesList || plain.length !== 1 ? plain : (plain[0] as string), ifMissing };
}

function conditionFrom(message: ConditionMessage | undefined, field: string, depth = 0): Condition {
  if (depth > LIMITS.conditionDepth) throw invalid(`${field}: conditions may nest ${LIMITS.conditionDepth} deep`);
  const each = (conditions: ConditionMessage[], key: string): Condition[] =>
    conditions.map((part, i) => conditionFrom(part, `${field}.${key}[${i}]`, depth + 1));

  if (message?.comparison) return comparisonFrom(message.comparison, field);
  if (message?.all) return { all: each(message.all.conditions, 'all') };
  if (message?.any) return { any: each(message.any.conditions, 'any') };
  if (message?.negated) return { not: conditionFrom(message.negated, `${field}.not`, depth + 1) };
  if (message?.cel === undefined) throw invalid(`${field}: the condition is empty`);
  checkText(message.cel, `${field}.cel`, Infinity);
  return { cel: message.cel };
}

type Conditions = Pick<SessionSpec, 'require' | 'prefer'>;

/** `prefix` goes before the field's name in an error. */
export function conditionsFrom({ require, prefer }: Pick<Needs, 'require' | 'prefer'>, prefix = ''): Conditions {
  return {
    require: require.map((message, i) => conditionFrom(message, `${prefix}require[${i}]`)),
    prefer: prefer.map(({ condition, score }, i) => {
      if (!Number.isFinite(score)) throw invalid(`${prefix}prefer[${i}].score: must be a finite number`);
      return { condition: conditionFrom(condition, `${prefix}prefer[${i}]`), score };
    }),
  };
}

/** Compiles each condition as the scheduler will, so that none can fail there. */
export function checkConditions(messages: Pick<Needs, 'require' | 'prefer'>, prefix = ''): void {
  if (Needs.encode(Needs.create(messages)).finish().length > LIMITS.conditionBytes) {
    throw invalid(`${prefix}require: the conditions are over the limit of ${LIMITS.conditionBytes / 1024} KiB`);
  }
  const { require, prefer } = conditionsFrom(messages, prefix);
  require.forEach((condition, i) => compileCondition(condition, `${prefix}require[${i}]`));
  prefer.forEach(({ condition }, i) => compileCondition(condition, `${prefix}prefer[${i}]`));
}
