/** What one line of a disBatch task file means. */
export type Line =
  | { kind: 'nothing' | 'unknown' | 'misspelt' }
  | { kind: 'prefix' | 'suffix' | 'start' | 'stop'; text: string }
  | { kind: 'barrier'; check: boolean; key: string }
  | { kind: 'tasks'; text: string; count: number; start: number; step: number };

const DIRECTIVE = '#DISBATCH ';
/** disBatch takes it for a comment, which its writer hardly meant. */
const MISSPELT = /^\s*#DISBATCH\s+(prefix|suffix|perengine|barrier|repeat)\b/i;
const AFFIX = /^(prefix|suffix) (.*)$/is;
const PER_ENGINE = /^perengine (start|stop) (.*)$/is;
const BARRIER = /^BARRIER(?: (CHECK)(?= |$))?(?: (.*))?$/s;
const REPEAT = /^repeat\s+(\d+)(?:\s+start\s+(\d+))?(?:\s+step\s+(\d+))?(?:\s(.*))?$/is;

function readDirective(directive: string): Line {
  const [, word, text = ''] = AFFIX.exec(directive) ?? PER_ENGINE.exec(directive) ?? [];
  if (word !== undefined) return { kind: word.toLowerCase() as 'prefix' | 'suffix' | 'start' | 'stop', text };
  const barrier = BARRIER.exec(directive);
  if (barrier) return { kind: 'barrier', check: barrier[1] !== undefined, key: barrier[2]?.trim() ?? '' };
  const [, count, start = 0, step = 1, command = ''] = REPEAT.exec(directive) ?? [];
  if (count === undefined) return { kind: 'unknown' };
  return { kind: 'tasks', text: command, count: Number(count), start: Number(start), step: Number(step) };
}

export function readLine(line: string): Line {
  if (line.startsWith(DIRECTIVE)) return readDirective(line.slice(DIRECTIVE.length));
  if (line !== DIRECTIVE.trim() && /^\s*(#|$)/.test(line))
    return { kind: MISSPELT.test(line) ? 'misspelt' : 'nothing' };
  return { kind: 'tasks', text: line, count: 1, start: -1, step: 0 };
}
