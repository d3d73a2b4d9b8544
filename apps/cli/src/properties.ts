import { invalid } from '@gridloom/errors';
import type { PlainProperties, PlainValue } from '@gridloom/proto';
import { FIXED_PROPERTIES, PROPERTY_NAME, PROPERTY_NAME_RULE } from '@gridloom/proto';

export function splitPair(pair: string): [key: string, value: string] {
  const at = pair.indexOf('=');
  if (at < 1) throw invalid(`"${pair}" is not KEY=VALUE`);
  return [pair.slice(0, at).trim(), pair.slice(at + 1)];
}

/** Only a value that reads back the same is a number, so `007` and `1.10` stay text. */
function typed(text: string): PlainValue {
  if (text === 'true' || text === 'false') return text === 'true';
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}

export function parseProperties(pairs: string[]): PlainProperties {
  const entries = pairs.map(splitPair).map(([name, value]) => {
    if (!PROPERTY_NAME.test(name)) throw invalid(`the property "${name}" ${PROPERTY_NAME_RULE}`);
    if (FIXED_PROPERTIES.includes(name)) throw invalid(`the property "${name}" is set with the engine's --${name}`);
    return [name, typed(value)] as const;
  });
  return Object.fromEntries(entries);
}
