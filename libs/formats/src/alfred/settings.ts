/** The options that say how commands run. A job's or a task's are the defaults of all commands within it. */
import { LIMITS, type PathMap, PROPERTY_NAME, PROPERTY_NAME_RULE } from '@gridloom/proto';
import { literal } from '../placeholders.ts';
import type { Options, Warn } from './options.ts';
import { shown } from './tcl/numbers.ts';
import { ScriptError, splitList, type Value } from './tcl/scanner.ts';

export interface Settings {
  slots: number;
  limits: string[];
  env: Record<string, string>;
}

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

/** Tcl groups only whole words, so `A="x y"` has come apart. No word holds a NUL, which can thus stand between them. */
function rejoined(words: string[]): string[] {
  return words
    .join('\0')
    .replace(/(?<=^|\0)(\w+=)(?:"([^"]*)"|'([^']*)')(?=\0|$)/g, (_, name: string, double?: string, single?: string) =>
      (name + (double ?? single ?? '')).replaceAll('\0', ' '),
    )
    .split('\0');
}

/** Keys stand in a row, as `maya setenv A=1 setenv B=2`, or each in its own braces. */
function variablesOf(keys: Value[], warn: Warn): [string, string][] {
  const at = keys[0]?.at ?? 0;
  const variables: [string, string][] = [];
  const set = (pair: string): void => {
    const sign = pair.indexOf('=');
    if (sign < 1) throw new ScriptError(at, `setenv takes NAME=VALUE, not ${shown(pair)}`);
    const [name, value] = [pair.slice(0, sign), pair.slice(sign + 1)];
    const [reference] = /\$\{?[A-Za-z_]\w*\}?/.exec(value) ?? [];
    if (reference) warn(at, `setenv does not replace ${reference}; to add to a variable, use a shell as the command`);
    variables.push([name, literal(value)]);
  };
  let previous: 'setenv' | 'pair' | 'other' = 'other';
  for (const text of rejoined(keys.map((key) => key.text))) {
    if (text.trim() === 'setenv') previous = 'setenv';
    else if (/^\s*setenv\s/.test(text)) {
      for (const word of rejoined(splitList({ text, at }))) if (word !== 'setenv') set(word);
      previous = 'other';
    } else if (previous === 'setenv' || (previous === 'pair' && text.includes('='))) {
      set(text);
      previous = 'pair';
    } else if (text.trim() !== '') {
      warn(at, `-envkey knows only setenv; ${shown(text)} is left out`);
      previous = 'other';
    }
  }
  return variables;
}

export function readSettings(options: Options, defaults: Settings, at: number, warn: Warn): Settings {
  const least = options.number('atleast') ?? options.number('minslots');
  const most = options.number('atmost') ?? options.number('maxslots') ?? 0;
  const slots = Math.max(1, least ?? (most > 0 ? Math.min(most, defaults.slots) : defaults.slots));
  if (!Number.isInteger(slots) || slots > LIMITS.slots)
    throw new ScriptError(at, `-atleast must be a whole number up to ${LIMITS.slots}`);
  if (most > 0 && most < slots) throw new ScriptError(at, '-atmost is less than -atleast');

  // All of a command's slots are on one engine anyway.
  options.block('samehost');

  const tags = options.words('tags').flatMap(({ text, at: place }) => {
    if (PROPERTY_NAME.test(text)) return text;
    warn(place, `the tag ${shown(text)} is left out, as no limit can have that name: it ${PROPERTY_NAME_RULE}`);
    return [];
  });
  const variables = variablesOf(options.list('envkey'), warn);
  return {
    slots,
    limits: tags.length > 0 ? [...new Set([...defaults.limits, ...tags])] : defaults.limits,
    env: variables.length > 0 ? { ...defaults.env, ...Object.fromEntries(variables) } : defaults.env,
  };
}

function readPathMap(value: Value): PathMap {
  const [from, to, zone, extra] = splitList(value);
  if (!from || to === undefined || !zone || extra !== undefined)
    throw new ScriptError(value.at, `a dirmap is {{from} {to} ZONE}, not ${shown(value.text)}`);
  return { from, to, zone };
}

export function readPathMaps(options: Options): PathMap[] {
  return options
    .list('dirmaps')
    .filter(({ text }) => text.trim() !== '')
    .map(readPathMap);
}

/** `[[year] month day] hour:minute` by the submitter's clock. With no year it is the nearest such day, and with no day today. */
export function readTime({ text, at }: Value, now = new Date()): Date {
  const today = /^\s*\d+:/.test(text) ? `${now.getFullYear()} ${now.getMonth() + 1} ${now.getDate()} ` : '';
  const [, year, name = '', ...rest] =
    /^\s*(?:(\d{4})[\s-]+)?(\w+)[\s-]+(\d\d?)[\sT]+(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*$/.exec(today + text) ?? [];
  const month = /^\d+$/.test(name) ? Number(name) - 1 : MONTHS.indexOf(name.slice(0, 3).toLowerCase());
  const [day, hour, minute, second] = rest.map((part: string | undefined) => Number(part ?? 0));
  const years = year === undefined ? [-1, 0, 1].map((step) => now.getFullYear() + step) : [Number(year)];
  const distance = (time: Date): number => Math.abs(time.getTime() - now.getTime());
  const [time] = years
    .map((each) => new Date(each, month, day, hour, minute, second))
    .filter((each) => each.getMonth() === month && each.getDate() === day)
    .sort((a, b) => distance(a) - distance(b));
  if (!time)
    throw new ScriptError(at, `-after takes a month, a day and a time, such as {6 21 14:30}, not ${shown(text)}`);
  return time;
}
