/** Tcl's syntax: scripts, words and lists. Nothing here gives any of it a meaning. */

/** `at` is an offset in the file. */
export class ScriptError extends Error {
  constructor(
    readonly at: number,
    message: string,
  ) {
    super(message);
  }
}

export type Part = string | { variable: string; spelling: string; at: number } | { script: Statement[]; at: number };

export interface Word {
  at: number;
  parts: Part[];
  /** Of a word in braces: what stands between them in the file. */
  source?: string;
}

export type Statement = Word[];

export const MAX_NESTING = 200;

const BLANKS = /(?:[ \t\v\f\r]|\\\n)*/y;
const BRACE_OR_ESCAPE = /[{}\\]/g;
const VARIABLE = /\$(?:((?:\w|::+)+)|\{([^}]*)\})/y;
const ESCAPE = /\\(?:\n[ \t]*|([0-3][0-7]{2}|[0-7]{1,2})|x([\da-fA-F]{1,2})|u([\da-fA-F]{1,4})|([^])|$)/y;
const LETTERS: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };
/** What may stand in a word with no further thought. */
const PLAIN = { quoted: /[^"$[\\]+/y, bare: /[^ \t\v\f\r\n;$[\\]+/y, nested: /[^ \t\v\f\r\n;$[\]\\]+/y };

export class Scanner {
  position = 0;
  private depth = 0;

  /** `placeOf` turns a position in the text into an offset in the file. */
  constructor(
    readonly text: string,
    readonly placeOf: (position: number) => number,
  ) {}

  get next(): string {
    return this.text[this.position] ?? '';
  }

  fail(message: string, position = this.position): never {
    throw new ScriptError(this.placeOf(position), message);
  }

  /** The pattern must be sticky. */
  take(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.position;
    const found = pattern.exec(this.text);
    if (found) this.position = pattern.lastIndex;
    return found;
  }

  script(nested = false): Statement[] {
    const statements: Statement[] = [];
    for (let words: Word[] = []; ;) {
      this.take(BLANKS);
      const { next } = this;
      const atEnd = next === '' || (nested && next === ']');
      if (atEnd || next === '\n' || next === ';') {
        if (words.length > 0) statements.push(words);
        if (atEnd) return statements;
        words = [];
        this.position++;
      } else if (next === '#' && words.length === 0) while (this.take(/[^\\\n]+|\\[^]?/y));
      else words.push(this.word(nested));
    }
  }

  list(): string[] {
    const items: string[] = [];
    for (this.take(/[ \t-\r]*/y); this.next !== ''; this.take(/[ \t-\r]*/y)) {
      const { next, position } = this;
      if (next === '{') items.push(this.braced());
      else if (next === '"') {
        this.position++;
        items.push(this.unescaped(/[^"\\]+/y));
        if (!this.take(/"/y)) this.fail('this quote is never closed', position);
      } else items.push(this.unescaped(/[^ \t-\r\\]+/y));
      if (!/^[ \t-\r]?$/.test(this.next))
        this.fail(`a blank must follow the closing ${next === '{' ? 'brace' : 'quote'}`);
    }
    return items;
  }

  /** At an opening brace. */
  braced(): string {
    const start = this.position;
    BRACE_OR_ESCAPE.lastIndex = start;
    for (let depth = 0; BRACE_OR_ESCAPE.test(this.text);) {
      const end = BRACE_OR_ESCAPE.lastIndex;
      const found = this.text[end - 1];
      if (found === '\\') BRACE_OR_ESCAPE.lastIndex++;
      else if ((depth += found === '{' ? 1 : -1) === 0) return this.text.slice(start + 1, (this.position = end) - 1);
    }
    return this.fail('this brace is never closed', start);
  }

  /** At an opening quote. */
  quoted(): Part[] {
    const start = this.position++;
    const parts = this.parts(PLAIN.quoted);
    return this.take(/"/y) ? parts : this.fail('this quote is never closed', start);
  }

  /** At a dollar sign or an opening bracket. */
  substitution(): Part {
    const start = this.position;
    const at = this.placeOf(start);
    const variable = this.take(VARIABLE);
    if (variable) return { variable: variable[1] ?? variable[2] ?? '', spelling: variable[0], at };
    if (this.take(/\$\{/y)) this.fail("this variable's brace is never closed", start);
    if (this.text[this.position++] === '$') return '$';
    if (++this.depth > MAX_NESTING) this.fail(`brackets may nest at most ${MAX_NESTING} deep`, start);
    const script = this.script(true);
    this.depth--;
    return this.take(/]/y) ? { script, at } : this.fail('this bracket is never closed', start);
  }

  private word(nested: boolean): Word {
    const { next } = this;
    const at = this.placeOf(this.position);
    if (next !== '{' && next !== '"') return { at, parts: this.parts(nested ? PLAIN.nested : PLAIN.bare) };
    const source = next === '{' ? this.braced() : undefined;
    const parts = source === undefined ? this.quoted() : [joinLines(source)];
    const ends = /^([ \t-\r;]|\\\n|$)/.test(this.text.slice(this.position, this.position + 2));
    if (!ends && !(nested && this.next === ']'))
      this.fail(`a blank must follow the closing ${next === '{' ? 'brace' : 'quote'}`);
    return { at, parts, source };
  }

  private parts(plain: RegExp): Part[] {
    const parts: Part[] = [];
    for (;;) {
      const run = this.take(plain);
      if (run) parts.push(run[0]);
      const { next } = this;
      if (next === '$' || next === '[') parts.push(this.substitution());
      else if (next === '\\' && (plain === PLAIN.quoted || this.text[this.position + 1] !== '\n'))
        parts.push(this.escape());
      else return parts;
    }
  }

  private unescaped(plain: RegExp): string {
    let text = '';
    for (;;) {
      text += this.take(plain)?.[0] ?? '';
      if (this.next !== '\\') return text;
      text += this.escape();
    }
  }

  private escape(): string {
    const [whole = '', octal, byte, unit, other] = this.take(ESCAPE) ?? [];
    if (other !== undefined) return LETTERS[other] ?? other;
    const hex = byte ?? unit;
    if (octal !== undefined || hex !== undefined)
      return String.fromCharCode(hex === undefined ? parseInt(octal ?? '', 8) : parseInt(hex, 16));
    return whole === '\\' ? whole : ' ';
  }
}

/** The one substitution that Tcl makes within braces. */
function joinLines(source: string): string {
  return source.includes('\\\n')
    ? source.replace(/\\(?:(\n)[ \t]*|[^])/g, (found, newline) => (newline ? ' ' : found))
    : source;
}

/** A word after substitution. */
export interface Value {
  text: string;
  at: number;
  source?: string;
}

export function scannerOf({ text, at, source }: Value): Scanner {
  return source === undefined ? new Scanner(text, () => at) : new Scanner(source, (position) => at + 1 + position);
}

export function splitList({ text, at }: Value): string[] {
  const items = new Scanner(text, () => at).list();
  if (items.some((item) => item.includes('\0'))) throw new ScriptError(at, 'a value must not hold a NUL character');
  return items;
}
