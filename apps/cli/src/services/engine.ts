import { hostname } from 'node:os';
import { createInterface } from 'node:readline';
import { prepareEngine, startEngine, usableCores } from '@gridloom/engine';
import { invalid } from '@gridloom/errors';
import { locate } from '@gridloom/rpc';
import { durationFlag, sizeFlag } from '../quantities.ts';
import { locationOf } from '../grid.ts';
import { runRetireCommand } from '../launch/retirement.ts';
import type { EngineOptions } from '../options.ts';
import { PACKAGE_PATHS } from '../package.ts';
import { parseProperties } from '../properties.ts';
import { runService } from './lifecycle.ts';

/** Whoever started the engine holds its stdin open for as long as it is wanted. */
async function readLifeline(): Promise<{ token: string; cut: Promise<void> }> {
  const lines = createInterface({ input: process.stdin });
  const cut = new Promise<void>((resolve) => lines.once('close', resolve));
  const token = await Promise.race([new Promise<string>((resolve) => lines.once('line', resolve)), cut]);
  if (token === undefined) throw invalid('--token-stdin: stdin ended before its first line');
  return { token, cut };
}

export async function runEngine(options: EngineOptions): Promise<void> {
  const { join, broker, name, pool, group, taskLimit = 0, idleExit, retireCmd, host, httpPort, logLevel } = options;
  const inherited = process.env.GRIDLOOM_PROPERTIES?.split(',').filter((pair) => pair.trim() !== '') ?? [];
  const lifeline = options.tokenStdin ? await readLifeline() : undefined;

  const pythons = options.python?.split(',').filter((path) => path !== '') ?? [];
  prepareEngine(pythons);
  await runService(async (_stop, cue) => {
    const location = {
      ...locationOf(options),
      broker: cue.join ?? join ?? broker,
      token: lifeline?.token ?? options.token,
    };
    const properties = { ...parseProperties([...inherited, ...(options.property ?? [])]), ...(group && { group }) };
    if (taskLimit > 0 && !('group' in properties)) throw invalid('--task-limit is for a group; give --group');
    const engine = await startEngine({
      locate: () => locate(location, (file) => [file.join]),
      name,
      pool,
      slots: options.slots ?? usableCores(),
      properties,
      groupTaskLimit: taskLimit,
      idleExitMs: idleExit === undefined ? undefined : durationFlag('--idle-exit', idleExit),
      exitWhenDrained: options.exitWhenDrained ?? taskLimit > 0,
      joinTimeoutMs: durationFlag('--join-timeout', options.joinTimeout),
      graceMs: durationFlag('--grace', options.grace),
      cacheFolder: options.cache,
      cacheBytes: sizeFlag('--cache-size', options.cacheSize),
      hostScript: PACKAGE_PATHS.hostScript,
      pythons,
      uv: options.uv,
      host,
      httpPort,
      logLevel,
    });
    return { ...engine, retired: Promise.race([engine.retired, lifeline?.cut ?? engine.retired]) };
  });
  const node = hostname();
  if (retireCmd !== undefined) await runRetireCommand(retireCmd, { node, exitCode: 0, active: [], retired: [node] });
}
