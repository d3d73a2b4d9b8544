import type { PropertyValue } from './generated/gridloom/v1/condition.ts';

export type PlainValue = string | number | boolean;
export type PlainProperties = Record<string, PlainValue>;

export const PROPERTY_NAME = /^[A-Za-z][A-Za-z0-9_./-]{0,127}$/;
export const PROPERTY_NAME_RULE = 'must start with a letter, and go on with at most 127 letters, digits or _ . / -';
/** The scheduler fills these in from what the engine is, so nobody may set them. */
export const FIXED_PROPERTIES = ['name', 'slots'];

export function encodeProperty(value: PlainValue): PropertyValue {
  if (typeof value === 'string') return { text: value };
  return typeof value === 'number' ? { number: value } : { flag: value };
}

export function decodeProperty({ text, number, flag }: PropertyValue): PlainValue | undefined {
  return text ?? number ?? flag;
}

export function encodeProperties(properties: Record<string, PlainValue | null>): Record<string, PropertyValue> {
  const entries = Object.entries(properties);
  return Object.fromEntries(entries.map(([name, value]) => [name, value === null ? {} : encodeProperty(value)]));
}

export function decodeProperties(properties: Record<string, PropertyValue>): PlainProperties {
  const plain: PlainProperties = {};
  for (const [name, encoded] of Object.entries(properties)) {
    const value = decodeProperty(encoded);
    if (value !== undefined) plain[name] = value;
  }
  return plain;
}
