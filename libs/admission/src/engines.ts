import { invalid } from '@gridloom/errors';
import { decodeProperties, type Hello, LIMITS, type PlainProperties } from '@gridloom/proto';
import type { Properties } from '@gridloom/scheduling';
import { checkIdentifier, checkPoolName, checkRange, checkText } from './fields.ts';

export function checkEngineName(name: string): void {
  if (!/^[^\s/\p{C}]{1,253}$/u.test(name)) {
    throw invalid("an engine's name must be 1 to 253 characters, with no space, slash or control character");
  }
}

export function checkProperties(properties: PlainProperties): void {
  for (const [name, value] of Object.entries(properties)) {
    checkIdentifier(name, 'properties');
    if (typeof value === 'number' && !Number.isFinite(value)) throw invalid(`properties.${name}: must be finite`);
    checkText(String(value), `properties.${name}`, 1024);
  }
  if (Buffer.byteLength(JSON.stringify(properties)) > LIMITS.propertiesBytes) {
    throw invalid(`properties: they are over the limit of ${LIMITS.propertiesBytes / 1024} KiB`);
  }
}

export function checkHello(hello: Hello): void {
  checkEngineName(hello.name);
  checkPoolName(hello.pool);
  checkText(hello.instance, 'instance');
  checkRange(hello.slots, 'slots', 1, LIMITS.slots);
  checkRange(hello.groupTaskLimit, 'groupTaskLimit', 0, LIMITS.sessionTasks);
  checkProperties(decodeProperties(hello.properties));
}

export interface EngineFacts {
  name: string;
  slots: number;
  properties: PlainProperties;
  customProperties: PlainProperties;
}

/** What conditions see: the engine's own properties, then an admin's, then the two that nobody may set. */
export function effectiveProperties({ name, slots, properties, customProperties }: EngineFacts): Properties {
  return new Map(Object.entries({ ...properties, ...customProperties, name, slots }));
}
