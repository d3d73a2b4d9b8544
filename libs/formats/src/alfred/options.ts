/** The words that follow an operator: `-name value` pairs, and one positional word anywhere among them. */
import type { Interpreter } from './tcl/interpreter.ts';
import { shown, truthOf } from './tcl/numbers.ts';
import { ScriptError, splitList, type Value } from './tcl/scanner.ts';

/** They say nothing about how a job runs. */
const DESCRIPTIVE = [
  'comment',
  'metadata',
  'project',
  'projects',
  'crews',
  'chaser',
  'preview',
  'editpolicy',
  'spoolcwd',
  'tier',
  'huntgroup',
  'cost',
  'etalevel',
  'metrics',
];
const MAX_LABEL_LENGTH = 1000;

export type Warn = (at: number, message: string) => void;

export class Options {
  readonly positional: Value | undefined;
  private readonly given = new Map<string, Value>();

  constructor(
    private readonly tcl: Interpreter,
    private readonly operator: string,
    args: Value[],
  ) {
    for (let at = 0; at < args.length; at++) {
      const word = args[at] as Value;
      if (word.source === undefined && /^-[a-z]\w*$/i.test(word.text)) {
        const [name, value] = [word.text.slice(1).toLowerCase(), args[++at]];
        if (!value) throw new ScriptError(word.at, `${word.text} needs a value`);
        if (this.given.has(name)) throw new ScriptError(word.at, `${word.text} is given twice`);
        this.given.set(name, value);
      } else if (this.positional)
        throw new ScriptError(
          word.at,
          `${operator} has a word too many, ${shown(word.text)}; braces make several words one`,
        );
      else this.positional = tcl.expanded(word);
    }
  }

  /** As it is written, for a script. */
  block(name: string): Value | undefined {
    const value = this.given.get(name);
    this.given.delete(name);
    return value;
  }

  /** Takes the option only if it is this very word. */
  drop(name: string, word: string): boolean {
    return this.given.get(name)?.text.trim() === word && this.given.delete(name);
  }

  /** Undefined too if it is blank, which is how generators write what they have not got. */
  value(name: string): Value | undefined {
    const given = this.block(name);
    const value = given && this.tcl.expanded(given);
    return value?.text.trim() === '' ? undefined : value;
  }

  list(name: string): Value[] {
    const value = this.value(name);
    return value ? splitList(value).map((text) => ({ text, at: value.at })) : [];
  }

  /** A list whose items have no commas, so that those may stand between them too. */
  words(name: string): Value[] {
    return this.list(name).flatMap(({ text, at }) =>
      (text.match(/[^,\s]+/g) ?? []).map((word) => ({ text: word, at })),
    );
  }

  /** Without the blanks that generators leave within its braces. */
  title(): Value | undefined {
    const title = this.value('title') ?? this.positional;
    return title && { text: title.text.trim(), at: title.at };
  }

  number(name: string): number | undefined {
    const value = this.value(name);
    if (value && !(Math.abs(Number(value.text)) < 1e15))
      throw new ScriptError(value.at, `-${name} must be a number, not ${shown(value.text)}`);
    return value && Number(value.text);
  }

  flag(name: string): boolean {
    const { text = '0', at = 0 } = this.value(name) ?? {};
    try {
      return truthOf(text.trim());
    } catch {
      throw new ScriptError(at, `-${name} takes 0 or 1, not ${shown(text)}`);
    }
  }

  /** Call last: it takes the descriptive options, and warns of all that nobody has taken. */
  labels(warn: Warn): Record<string, string> {
    const labels: Record<string, string> = {};
    for (const [name, { at }] of this.given) {
      const text = this.value(name)?.text.slice(0, MAX_LABEL_LENGTH);
      if (!DESCRIPTIVE.includes(name)) warn(at, `${this.operator} has no option -${name.slice(0, 60)}; it is left out`);
      else if (text !== undefined) labels[name] = text;
    }
    return labels;
  }
}
