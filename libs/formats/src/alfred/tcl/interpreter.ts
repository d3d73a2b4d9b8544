/**
 * The part of Tcl that job scripts use to compute their tasks. It has no command that touches a file, a process or
 * the network, and all that it does is counted against one budget.
 */
import { compileExpression, type Expression } from './expr.ts';
import { format } from './format.ts';
import { inRange, type Operand, operandOf, shown, textOf, truthOf, ValueError, wholeOf } from './numbers.ts';
import {
  MAX_NESTING,
  type Part,
  Scanner,
  scannerOf,
  ScriptError,
  splitList,
  type Statement,
  type Value,
} from './scanner.ts';

export type Operator = (args: Value[], at: number) => void;

/** In characters read or made. A command counts as this many besides. */
const WORK_LIMIT = 500_000_000;
const COMMAND_WORK = 100;
const MAX_VALUE_LENGTH = 1024 * 1024;

export class Interpreter {
  private readonly variables = new Map<string, string>();
  /** The variables that are replaced even within braces. */
  private readonly assigned = new Set<string>();
  /** By their places in the file. */
  private readonly scripts = new Map<number, Statement[]>();
  private readonly expressions = new Map<string, Expression>();
  private depth = 0;
  private loops = 0;

  private readonly commands = new Map<string, (args: Value[]) => string>([
    ['set', (args) => this.set(args)],
    ['incr', (args) => this.incr(args)],
    ['expr', (args) => textOf(operandOf(this.evaluate(args)))],
    ['format', (args) => format(args.map(({ text }) => text))],
    ['if', (args) => this.if(args)],
    ['for', (args) => this.for(args)],
    ['foreach', (args) => this.foreach(args)],
  ]);

  constructor(
    private readonly operators: Map<string, Operator>,
    private work = WORK_LIMIT,
  ) {}

  run(block: Value): string {
    // A body that runs once need not be kept, and most of a large file is such bodies.
    let script = block.source === undefined ? undefined : this.scripts.get(block.at);
    if (!script) {
      this.spend(block.text.length, block.at);
      script = scannerOf(block).script();
      if (block.source !== undefined && this.loops > 0) this.scripts.set(block.at, script);
    }
    return this.runAll(script, block.at);
  }

  /** Runs a body once for each value, or for as long as values come. */
  loop(body: Value, rounds: Iterable<unknown>): string {
    this.loops++;
    for (const _ of rounds) {
      this.spend(COMMAND_WORK, body.at);
      this.run(body);
    }
    this.loops--;
    return '';
  }

  /** Returns how to undo it. */
  assign(name: string, text: string): () => void {
    const [old, wasAssigned] = [this.variables.get(name), this.assigned.has(name)];
    this.variables.set(name, text);
    this.assigned.add(name);
    return () => {
      if (old === undefined) this.variables.delete(name);
      else this.variables.set(name, old);
      if (!wasAssigned) this.assigned.delete(name);
    };
  }

  holds(condition: Value): boolean {
    return truthOf(this.evaluate([condition]));
  }

  /**
   * A word as Alfred reads it: even within braces, assigned names, `[expr]` and `[format]` are replaced. A backslash
   * that keeps one from being replaced is used up here, since none that lies within inner braces would be later.
   */
  expanded({ text, at, source }: Value): Value {
    if (source === undefined || !/[$[]/.test(text)) return { text, at };
    const scanner = new Scanner(text, () => at);
    const parts: Part[] = [];
    while (scanner.next !== '') {
      const { position } = scanner;
      const [spelling = '', bare, braced] =
        scanner.take(/\[(?=(?:expr|format)\s)|\$(?:(\w+)|\{(\w+)\})|\\[^]|[^][^$[\\]*/y) ?? [];
      const variable = bare ?? braced ?? '';
      if (spelling === '[' && /^(expr|format)\s/.test(text.slice(position + 1, position + 8))) {
        scanner.position = position;
        parts.push(scanner.substitution());
      } else if (/^\\(\$|\[(expr|format)\s)/.test(text.slice(position, position + 9))) parts.push(spelling.slice(1));
      else parts.push(this.assigned.has(variable) ? { variable, spelling, at } : spelling);
    }
    return { text: this.substitute(parts, at), at };
  }

  spend(work: number, at: number): void {
    if ((this.work -= work) < 0) throw new ScriptError(at, 'the script does too much; is there a loop with no end?');
  }

  private runAll(script: Statement[], at: number): string {
    if (++this.depth > MAX_NESTING) throw new ScriptError(at, `blocks may nest at most ${MAX_NESTING} deep`);
    let result = '';
    for (const statement of script) result = this.runOne(statement);
    this.depth--;
    return result;
  }

  private runOne([first, ...words]: Statement): string {
    const { at = 0, parts = [] } = first ?? {};
    this.spend(COMMAND_WORK + words.length, at);
    const name = this.substitute(parts, at);
    const [operator, command] = [this.operators.get(name), this.commands.get(name)];
    if (!operator && !command) throw new ScriptError(at, `a job script has no command ${shown(name)}`);
    const args = words.map(({ parts, at, source }) => ({
      text: source === undefined ? this.substitute(parts, at, !!operator) : (parts[0] as string),
      at,
      source,
    }));
    try {
      operator?.(args, at);
      return command?.(args) ?? '';
    } catch (error) {
      throw error instanceof ValueError ? new ScriptError(at, error.message) : error;
    }
  }

  /** With `lenient`, an unknown variable stays as it is spelt, as one that is meant for the launched program. */
  private substitute(parts: Part[], at: number, lenient = false): string {
    let text = '';
    for (const part of parts) {
      if (typeof part === 'string') text += part;
      else if ('script' in part) text += this.runAll(part.script, part.at);
      else text += lenient ? (this.variables.get(part.variable) ?? part.spelling) : this.get(part.variable, part.at);
      if (text.length > MAX_VALUE_LENGTH)
        throw new ScriptError(at, `a value may have at most ${MAX_VALUE_LENGTH} characters`);
    }
    if (text.includes('\0')) throw new ScriptError(at, 'a value must not hold a NUL character');
    this.spend(text.length + parts.length, at);
    return text;
  }

  private get(name: string, at: number): string {
    const text = this.variables.get(name);
    if (text === undefined) throw new ScriptError(at, `there is no variable ${shown(name)}`);
    return text;
  }

  private evaluate(args: Value[]): Operand {
    const [first] = args;
    if (!first) throw new ValueError('expr needs an expression');
    const { at } = first;
    const text = args.map((arg) => arg.text).join(' ');
    this.spend(10 * text.length, at);
    const key = `${at} ${text}`;
    const expression = this.expressions.get(key) ?? compileExpression(new Scanner(text, () => at));
    if (args.length === 1 && first.source !== undefined && this.expressions.size < 10_000)
      this.expressions.set(key, expression);
    return expression((parts) => this.substitute(parts, at));
  }

  private set([name, value, extra]: Value[]): string {
    if (!name || extra) throw new ValueError('set takes a name and a value');
    if (value) this.variables.set(name.text, value.text);
    return this.get(name.text, name.at);
  }

  private incr([name, step, extra]: Value[]): string {
    if (!name || extra) throw new ValueError('incr takes a name and a step');
    const text = textOf(inRange(wholeOf(this.variables.get(name.text) ?? '0') + wholeOf(step?.text ?? '1')));
    this.variables.set(name.text, text);
    return text;
  }

  private if(args: Value[]): string {
    for (let at = 0; ; at++) {
      const condition = args[at++];
      if (args[at]?.text === 'then') at++;
      const body = args[at++];
      if (!condition || !body) throw new ValueError('if takes a condition and a body');
      if (this.holds(condition)) return this.run(body);
      if (args[at]?.text === 'elseif') continue;
      const [otherwise, extra] = args.slice(args[at]?.text === 'else' ? at + 1 : at);
      if (extra || (!otherwise && at < args.length)) throw new ValueError('else takes one body');
      return otherwise ? this.run(otherwise) : '';
    }
  }

  private for([start, test, next, body, extra]: Value[]): string {
    if (!start || !test || !next || !body || extra)
      throw new ValueError('for takes a start, a test, a step and a body');
    return this.loop(body, this.rounds(start, test, next));
  }

  private *rounds(start: Value, test: Value, next: Value): Generator<void> {
    for (this.run(start); this.holds(test); this.run(next)) yield;
  }

  private foreach(args: Value[]): string {
    const body = args.at(-1);
    if (!body || args.length < 3 || args.length % 2 === 0)
      throw new ValueError('foreach takes names, a list and a body');
    const lists = args.slice(0, -1).map((list) => {
      this.spend(list.text.length, list.at);
      return splitList(list);
    });
    const pairs = lists.flatMap((names, at) => (at % 2 === 0 ? [{ names, items: lists[at + 1] ?? [] }] : []));
    if (pairs.some(({ names }) => names.length === 0)) throw new ValueError('foreach needs a name');
    return this.loop(body, this.bindings(pairs, body.at));
  }

  private *bindings(pairs: { names: string[]; items: string[] }[], at: number): Generator<void> {
    for (let round = 0; pairs.some(({ names, items }) => round * names.length < items.length); round++) {
      for (const { names, items } of pairs) {
        this.spend(10 * names.length, at);
        names.forEach((name, place) => this.variables.set(name, items[round * names.length + place] ?? ''));
      }
      yield;
    }
  }
}
