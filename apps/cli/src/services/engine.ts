import { startEngine, usableCores } from '@gridloom/engine';
import { invalid } from '@gridloom/errors';
import { DURATION_HINT, parseDuration } from '@gridloom/formats/units';
import { locate } from '@gridloom/rpc';
import type { EngineOptions } from '../commands/services.ts';
import { PACKAGE_PATHS } from '../package.ts';
import { parseProperties } from '../properties.ts';
import { runService } from './lifecycle.ts';

function durationFlag(flag: string, text: string): number {
  const ms = parseDuration(text);
  if (Number.isNaN(ms)) throw invalid(`${flag} must be ${DURATION_HINT}`);
  return Math.min(ms, 2 ** 31 - 1);
}

export function runEngine(options: EngineOptions): Promise<void> {
  const { join, broker, manager, token, data, name, pool, host, httpPort, logLevel } = options;
  const inherited = process.env.GRIDLOOM_PROPERTIES?.split(',').filter((pair) => pair.trim() !== '') ?? [];
  return runService(() =>
    startEngine({
      locate: () => locate({ broker: join ?? broker, manager, token, data }, (file) => [file.join]),
      name,
      pool,
      slots: options.slots ?? usableCores(),
      properties: parseProperties([...inherited, ...(options.property ?? [])]),
      joinTimeoutMs: durationFlag('--join-timeout', options.joinTimeout),
      graceMs: durationFlag('--grace', options.grace),
      cacheFolder: options.cache,
      hostScript: PACKAGE_PATHS.hostScript,
      host,
      httpPort,
      logLevel,
    }),
  );
}
