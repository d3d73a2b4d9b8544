/** Tcl's `expr`. An expression is compiled once, since a loop asks for it again and again. */
import { inRange, numberOf, type Operand, operandOf, shown, textOf, truthOf, ValueError, wholeOf } from './numbers.ts';
import { MAX_NESTING, type Part, type Scanner } from './scanner.ts';

export type Expression = (substitute: (parts: Part[]) => string) => Operand;
type Binary = (a: Operand, b: Operand) => Operand;

const flag = (value: boolean): bigint => (value ? 1n : 0n);

function arithmetic(whole: (a: bigint, b: bigint) => bigint, double?: (a: number, b: number) => number): Binary {
  return (left, right) => {
    const [a, b] = [numberOf(left), numberOf(right)];
    return double && (typeof a === 'number' || typeof b === 'number')
      ? double(Number(a), Number(b))
      : whole(wholeOf(a), wholeOf(b));
  };
}

function comparison(holds: (order: number) => boolean): Binary {
  return (left, right) => {
    const numbers = [operandOf(left), operandOf(right)];
    const [a = '', b = ''] = numbers.some((value) => typeof value === 'string')
      ? [textOf(left), textOf(right)]
      : numbers;
    return flag(holds(a < b ? -1 : Number(a > b)));
  };
}

/** The remainder has the sign of the divisor. */
function modulo(a: bigint, b: bigint): bigint {
  if (b === 0n) throw new ValueError('division by zero');
  return ((a % b) + b) % b;
}

function small(value: bigint): bigint {
  if (value < 0n || value > 63n) throw new ValueError(`a power or a shift must be from 0 to 63, not ${value}`);
  return value;
}

/** From the loosest binding to the tightest. `||` and `&&` come before all of these. */
const LEVELS: Record<string, Binary>[] = [
  { '|': arithmetic((a, b) => a | b) },
  { '^': arithmetic((a, b) => a ^ b) },
  { '&': arithmetic((a, b) => a & b) },
  {
    eq: (a, b) => flag(textOf(a) === textOf(b)),
    ne: (a, b) => flag(textOf(a) !== textOf(b)),
    '==': comparison((order) => order === 0),
    '!=': comparison((order) => order !== 0),
  },
  {
    '<': comparison((order) => order < 0),
    '>': comparison((order) => order > 0),
    '<=': comparison((order) => order <= 0),
    '>=': comparison((order) => order >= 0),
  },
  { '<<': arithmetic((a, b) => a << small(b)), '>>': arithmetic((a, b) => a >> small(b)) },
  {
    '+': arithmetic(
      (a, b) => a + b,
      (a, b) => a + b,
    ),
    '-': arithmetic(
      (a, b) => a - b,
      (a, b) => a - b,
    ),
  },
  {
    '*': arithmetic(
      (a, b) => a * b,
      (a, b) => a * b,
    ),
    '/': arithmetic(
      (a, b) => (a - modulo(a, b)) / b,
      (a, b) => a / b,
    ),
    '%': arithmetic(modulo),
  },
  { '**': arithmetic((a, b) => a ** small(b), Math.pow) },
];
const OPERATORS = new Map(
  LEVELS.flatMap((level, at) =>
    Object.entries(level).map(([sign, apply]) => [sign, { binding: at + 3, apply }] as const),
  ),
);
const OPERATOR = /\s*(\|\||&&|\*\*|<<|>>|[<>=!]=|eq\b|ne\b|[-+*/%<>&|^])/y;

const UNARY: Record<string, (value: Operand) => Operand> = {
  '-': (value) => -numberOf(value),
  '+': numberOf,
  '!': (value) => flag(!truthOf(value)),
  '~': (value) => ~wholeOf(value),
};

type Numeric = bigint | number;
const toWhole = (round: (value: number) => number) => (value: Numeric) =>
  typeof value === 'bigint' ? value : BigInt(round(value));
const ofDouble = (apply: (value: number) => number) => (value: Numeric) => apply(Number(value));
const FUNCTIONS = new Map<string, (a: Numeric, b: Numeric) => Numeric>([
  ['int', toWhole(Math.trunc)],
  ['round', toWhole((value) => Math.sign(value) * Math.round(Math.abs(value)))],
  ['double', ofDouble(Number)],
  ['abs', (a) => (a < 0 ? -a : a)],
  ['min', (a, b) => (b < a ? b : a)],
  ['max', (a, b) => (b > a ? b : a)],
  ['pow', (a, b) => Number(a) ** Number(b)],
  ['fmod', (a, b) => Number(a) % Number(b)],
  ...(['floor', 'ceil', 'sqrt', 'sin', 'cos', 'exp', 'log'] as const).map(
    (name) => [name, ofDouble((value) => Math[name](value))] as const,
  ),
]);

class Compiler {
  /** Of operators and brackets, so that neither compiling nor running can exhaust the stack. */
  private size = 0;

  constructor(private readonly scanner: Scanner) {}

  whole(): Expression {
    const expression = this.conditional();
    this.expect(/\s*$/y, 'an operator');
    return expression;
  }

  private expect(pattern: RegExp, what: string): void {
    const { scanner } = this;
    if (!scanner.take(pattern))
      scanner.fail(`the expression needs ${what} before ${shown(scanner.text.slice(scanner.position))}`);
  }

  private conditional(): Expression {
    const test = this.binary(1);
    if (!this.scanner.take(/\s*\?/y)) return test;
    const ifSo = this.conditional();
    this.expect(/\s*:/y, 'a colon');
    const ifNot = this.conditional();
    return (values) => (truthOf(test(values)) ? ifSo(values) : ifNot(values));
  }

  private binary(loosest: number): Expression {
    const { scanner } = this;
    for (let expression = this.unary(); ;) {
      const { position } = scanner;
      const [, sign = ''] = scanner.take(OPERATOR) ?? [];
      const { binding = ['||', '&&'].indexOf(sign) + 1, apply } = OPERATORS.get(sign) ?? {};
      if (binding < loosest) {
        scanner.position = position;
        return expression;
      }
      const [left, right] = [expression, this.binary(sign === '**' ? binding : binding + 1)];
      if (apply) expression = (values) => inRange(apply(left(values), right(values)));
      else if (sign === '||') expression = (values) => flag(truthOf(left(values)) || truthOf(right(values)));
      else expression = (values) => flag(truthOf(left(values)) && truthOf(right(values)));
    }
  }

  private unary(): Expression {
    const { scanner } = this;
    if (++this.size > MAX_NESTING) scanner.fail(`an expression may have at most ${MAX_NESTING} terms`);
    scanner.take(/(?:\s|\\\n)*/y);
    const apply = UNARY[scanner.take(/[-+!~]/y)?.[0] ?? ''];
    if (apply) {
      const operand = this.unary();
      return (values) => apply(operand(values));
    }
    const [, name] = scanner.take(/([a-z]\w*)?\s*\(/y) ?? [undefined, null];
    if (name !== null) return this.call(name);

    const { next } = scanner;
    const parts =
      next === '"'
        ? scanner.quoted()
        : next === '{'
          ? [scanner.braced()]
          : next === '$' || next === '['
            ? [scanner.substitution()]
            : undefined;
    if (parts) return (values) => values(parts);
    const [word] = scanner.take(/0x[\da-f]+|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|(?:true|false|yes|no|on|off)\b/iy) ?? [];
    if (word === undefined) this.expect(/(?!)/y, 'a value');
    return () => (/^[a-z]/i.test(word ?? '') ? (word ?? '') : inRange(numberOf(word ?? '')));
  }

  /** After an opening bracket. With no name, the brackets only group. */
  private call(name: string | undefined): Expression {
    const given = [this.conditional()];
    while (name !== undefined && this.scanner.take(/\s*,/y)) given.push(this.conditional());
    this.expect(/\s*\)/y, 'a closing bracket');
    if (name === undefined) return given[0] as Expression;
    const apply = FUNCTIONS.get(name) ?? this.scanner.fail(`there is no function ${shown(name)}`);
    if (given.length !== apply.length && name !== 'min' && name !== 'max')
      this.scanner.fail(`${name} takes ${apply.length === 1 ? 'one value' : 'two values'}`);
    return (values) => {
      const numbers = given.map((each) => numberOf(inRange(numberOf(each(values)))));
      return inRange(apply.length === 1 ? apply(numbers[0] as Numeric, 0) : numbers.reduce((a, b) => apply(a, b)));
    };
  }
}

export function compileExpression(scanner: Scanner): Expression {
  return new Compiler(scanner).whole();
}
