/**
 * Conditions in CEL, over the map `engine`. They run in the broker, so their cost must be bounded: patterns are RE2,
 * the text is short, and one comprehension may not sit inside another.
 */
import { celEnv, type CelInput, isCelError, parse, plan } from '@bufbuild/cel';
import { RE2JS } from 're2js';
import { invalid, messageOf } from '@gridloom/errors';
import type { Properties, Test } from './condition.ts';

type Expression = ReturnType<typeof parse>['expr'];

const MAX_LENGTH = 1024;
const MAX_REMEMBERED = 1024;
const TYPE_NAMES = ['int', 'uint', 'double', 'bool', 'string', 'bytes', 'list', 'map', 'type', 'null_type'];
/** Operators are calls too, with names such as `_&&_` and `@in`. */
const FUNCTION_NAME = /^[a-z]/i;

const env = celEnv();

/** Checks an expression, and finds the properties that it reads. */
class Inspection {
  readonly properties = new Set<string>();
  /** True if `engine` is used in a way that may read any property. */
  readsAll = false;

  visit(expression: Expression | undefined, bound: string[]): void {
    const kind = expression?.exprKind;
    switch (kind?.case) {
      case 'identExpr':
        return this.visitName(kind.value.name, bound);
      case 'selectExpr': {
        const operand = kind.value.operand?.exprKind;
        if (operand?.case === 'identExpr' && operand.value.name === 'engine') this.properties.add(kind.value.field);
        else this.visit(kind.value.operand, bound);
        return;
      }
      case 'callExpr':
        checkCall(kind.value.function, kind.value.args);
        return this.visitAll([kind.value.target, ...kind.value.args], bound);
      case 'listExpr':
        return this.visitAll(kind.value.elements, bound);
      case 'structExpr':
        for (const { keyKind, value } of kind.value.entries) {
          this.visitAll([keyKind.case === 'mapKey' ? keyKind.value : undefined, value], bound);
        }
        return;
      case 'comprehensionExpr': {
        if (bound.length > 0) throw new Error('all, exists, map and filter cannot be nested or chained');
        const { iterRange, loopStep, iterVar, accuVar } = kind.value;
        return this.visitAll([iterRange, loopStep], [iterVar, accuVar]);
      }
      default:
    }
  }

  private visitAll(expressions: (Expression | undefined)[], bound: string[]): void {
    for (const expression of expressions) this.visit(expression, bound);
  }

  private visitName(name: string, bound: string[]): void {
    if (name === 'engine') this.readsAll = true;
    else if (!bound.includes(name) && !TYPE_NAMES.includes(name)) {
      throw new Error(`unknown name "${name}"; a property is written engine.${name}`);
    }
  }
}

function checkCall(name: string, args: Expression[]): void {
  if (FUNCTION_NAME.test(name) && !env.funcs.find(name)) throw new Error(`unknown function "${name}"`);
  const last = args.at(-1)?.exprKind;
  const constant = last?.case === 'constExpr' ? last.value.constantKind : undefined;
  if (name === 'matches' && constant?.case === 'stringValue') RE2JS.compile(constant.value);
}

function bindings(properties: Properties): { engine: Map<string, CelInput> } {
  const engine = new Map<string, CelInput>();
  for (const [name, value] of properties) engine.set(name, Number.isSafeInteger(value) ? BigInt(value) : value);
  return { engine };
}

function compile(source: string): Test {
  if (source.length > MAX_LENGTH) throw new Error(`it is longer than ${MAX_LENGTH} characters`);
  const parsed = parse(source);
  const inspection = new Inspection();
  inspection.visit(parsed.expr, []);
  const evaluate = plan(env, parsed);
  const names = [...inspection.properties];

  const sample = evaluate(bindings(new Map(names.map((name) => [name, 1]))));
  if (!isCelError(sample) && typeof sample !== 'boolean' && parsed.expr.exprKind.case !== 'selectExpr') {
    throw new Error('it must give true or false');
  }

  // An error, such as a missing property, is no match.
  const test: Test = (properties) => evaluate(bindings(properties)) === true;
  if (inspection.readsAll) return test;

  // Evaluation takes microseconds, and most engines agree on the few properties that an expression reads.
  const remembered = new Map<string, boolean>();
  return (properties) => {
    const key = JSON.stringify(names.map((name) => properties.get(name)));
    let answer = remembered.get(key);
    if (answer === undefined) {
      if (remembered.size >= MAX_REMEMBERED) remembered.clear();
      remembered.set(key, (answer = test(properties)));
    }
    return answer;
  };
}

export function compileCel(source: string, field: string): Test {
  try {
    return compile(source);
  } catch (error) {
    throw invalid(`${field}: ${messageOf(error).replace('<input>:', 'at ')}`);
  }
}
