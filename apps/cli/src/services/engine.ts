import { startEngine, usableCores } from '@gridloom/engine';
import { locate } from '@gridloom/rpc';
import type { EngineOptions } from '../commands/services.ts';
import { durationFlag } from '../durations.ts';
import { locationOf } from '../grid.ts';
import { PACKAGE_PATHS } from '../package.ts';
import { parseProperties } from '../properties.ts';
import { runService } from './lifecycle.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

export function runEngine(options: EngineOptions): Promise<void> {
  const { join, broker, name, pool, host, httpPort, logLevel } = options;
  const inherited = process.env.GRIDLOOM_PROPERTIES?.split(',').filter((pair) => pair.trim() !== '') ?? [];
  return runService(() =>
    startEngine({
      locate: () => locate({ ...locationOf(options), broker: join ?? broker }, (file) => [file.join]),
      name,
      pool,
      slots: options.slots ?? usableCores(),
      properties: parseProperties([...inherited, ...(options.property ?? [])]),
      joinTimeoutMs: durationFlag('--join-timeout', options.joinTimeout),
      graceMs: Math.min(durationFlag('--grace', options.grace), MAX_TIMER_MS),
      cacheFolder: options.cache,
      hostScript: PACKAGE_PATHS.hostScript,
      host,
      httpPort,
      logLevel,
    }),
  );
}
