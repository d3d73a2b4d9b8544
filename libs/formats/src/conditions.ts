/** Conditions as people write them, in session files, the SDK and REST. */
import { z } from 'zod';
import { type Condition, encodeProperty, Operator, type PlainValue, type Preference } from '@gridloom/proto';
import { strict } from './problems.ts';

export const OPERATORS = {
  equal: Operator.EQUAL,
  notEqual: Operator.NOT_EQUAL,
  greaterThan: Operator.GREATER_THAN,
  greaterOrEqual: Operator.GREATER_OR_EQUAL,
  lessThan: Operator.LESS_THAN,
  lessOrEqual: Operator.LESS_OR_EQUAL,
  in: Operator.IN,
  notIn: Operator.NOT_IN,
  matches: Operator.MATCHES,
  notMatches: Operator.NOT_MATCHES,
} as const;

export type OperatorName = keyof typeof OPERATORS;

/** A test of an engine. Give `property`, `op` and `value`; or else one of `cel`, `all`, `any` and `not`. */
export interface ConditionInput {
  property?: string;
  op?: OperatorName;
  /** A list for `in` and `notIn`, in which `*` stands for any text. */
  value?: PlainValue | PlainValue[];
  /** The answer for an engine that lacks the property. False unless given. */
  ifMissing?: boolean;
  cel?: string;
  all?: ConditionInput[];
  any?: ConditionInput[];
  not?: ConditionInput;
}

export interface PreferenceInput extends ConditionInput {
  /** What a match adds to the engine's score. 1 unless given. */
  score?: number;
}

export const plainValue = z.union([z.string(), z.number(), z.boolean()], 'must be text, a number, true or false');

const conditionShape = {
  property: z.string().min(1).optional(),
  op: z.enum(Object.keys(OPERATORS) as [OperatorName]).optional(),
  value: z
    .union([plainValue, z.array(plainValue)], 'must be text, a number, true, false or a list of those')
    .optional(),
  ifMissing: z.boolean().optional(),
  cel: z.string().min(1).optional(),
  all: z.lazy(() => z.array(condition).min(1)).optional(),
  any: z.lazy(() => z.array(condition).min(1)).optional(),
  not: z.lazy(() => condition).optional(),
};

function checkForm(input: ConditionInput, context: z.RefinementCtx): void {
  const { property, op, value, ifMissing } = input;
  const refuse = (message: string, ...path: string[]): void => context.addIssue({ code: 'custom', message, path });
  const compares = [property, op, value, ifMissing].some((part) => part !== undefined);
  const forms = [input.cel, input.all, input.any, input.not].filter((form) => form !== undefined).length;
  if (forms + Number(compares) !== 1) return refuse('give property, op and value; or one of cel, all, any and not');
  if (!compares) return;

  const missing = (['property', 'op', 'value'] as const).find((key) => input[key] === undefined);
  if (missing) return refuse('is missing', missing);
  const takesList = op === 'in' || op === 'notIn';
  if (takesList !== Array.isArray(value))
    refuse(`${op ?? ''} takes ${takesList ? 'a list' : 'one value, not a list'}`, 'value');
}

export const condition: z.ZodType<ConditionInput, ConditionInput> = strict(conditionShape)
  .superRefine(checkForm)
  .meta({ id: 'Condition' });

export const preference: z.ZodType<PreferenceInput, PreferenceInput> = strict({
  ...conditionShape,
  score: z.number().optional(),
}).superRefine(checkForm);

export function toCondition(input: ConditionInput): Condition {
  if (input.cel !== undefined) return { cel: input.cel };
  if (input.all) return { all: { conditions: input.all.map(toCondition) } };
  if (input.any) return { any: { conditions: input.any.map(toCondition) } };
  if (input.not) return { negated: toCondition(input.not) };
  const { property = '', op = 'equal', value = [], ifMissing = false } = input;
  return { comparison: { property, op: OPERATORS[op], values: [value].flat().map(encodeProperty), ifMissing } };
}

export function toPreference(input: PreferenceInput): Preference {
  return { condition: toCondition(input), score: input.score ?? 1 };
}
