/** The options that say how commands run. A job's are the defaults of its commands. */
import { LIMITS, literal, type PathMap, PROPERTY_NAME, PROPERTY_NAME_RULE } from '@gridloom/proto';
import type { Options, Warn } from './options.ts';
import { shown } from './tcl/numbers.ts';
import { ScriptError, splitList, type Value } from './tcl/scanner.ts';

export interface Settings {
  slots: number;
  limits: string[];
  env: Record<string, string>;
}

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

function variablesOf(keys: Value[], warn: Warn): [string, string][] {
  const groups =
    keys[0]?.text === 'setenv'
      ? [{ words: keys.map(({ text }) => text), at: keys[0].at }]
      : keys.map((key) => ({ words: splitList(key), at: key.at }));
  return groups.flatMap(({ words: [key = '', ...pairs], at }) => {
    if (key !== 'setenv') warn(at, `-envkey knows only setenv; ${shown(key)} is left out`);
    return (key === 'setenv' ? pairs : []).map((pair): [string, string] => {
      const sign = pair.indexOf('=');
      if (sign < 1) throw new ScriptError(at, `setenv takes NAME=VALUE, not ${shown(pair)}`);
      return [pair.slice(0, sign), literal(pair.slice(sign + 1))];
    });
  });
}

export function readSettings(options: Options, defaults: Settings, at: number, warn: Warn): Settings {
  const least = options.number('atleast') ?? options.number('minslots');
  const most = options.number('atmost') ?? options.number('maxslots') ?? 0;
  const slots = Math.max(1, least ?? (most > 0 ? Math.min(most, defaults.slots) : defaults.slots));
  if (!Number.isInteger(slots) || slots > LIMITS.slots)
    throw new ScriptError(at, `-atleast must be a whole number up to ${LIMITS.slots}`);
  if (most > 0 && most < slots) throw new ScriptError(at, '-atmost is less than -atleast');

  const tags = options.list('tags').map(({ text, at: place }) => {
    if (!PROPERTY_NAME.test(text)) throw new ScriptError(place, `the tag ${shown(text)} ${PROPERTY_NAME_RULE}`);
    return text;
  });
  const variables = variablesOf(options.list('envkey'), warn);
  return {
    slots,
    limits: tags.length > 0 ? [...new Set([...defaults.limits, ...tags])] : defaults.limits,
    env: variables.length > 0 ? { ...defaults.env, ...Object.fromEntries(variables) } : defaults.env,
  };
}

export function readPathMap(value: Value): PathMap {
  const [from, to, zone, extra] = splitList(value);
  if (!from || to === undefined || !zone || extra !== undefined)
    throw new ScriptError(value.at, `a dirmap is {{from} {to} ZONE}, not ${shown(value.text)}`);
  return { from, to, zone };
}

/** `[year] month day hour:minute` by the submitter's clock. With no year, it is the nearest such day. */
export function readTime({ text, at }: Value, now = new Date()): Date {
  const [, year, name = '', ...rest] =
    /^\s*(?:(\d{4})[\s-]+)?(\w+)[\s-]+(\d\d?)[\sT]+(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*$/.exec(text) ?? [];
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
