import { setTimeout as sleep } from 'node:timers/promises';
import { Reaper } from '@gridloom/processes';
import type { PlainProperties } from '@gridloom/proto';
import { Connection, type Endpoint } from '@gridloom/rpc';
import { createLog, createRegistry, listen, type LogLevel, probeServer } from '@gridloom/telemetry';
import { Cache } from './cache/cache.ts';
import { CacheFolder } from './cache/folder.ts';
import { Sandbox } from './hosts/sandbox.ts';
import { Link } from './link.ts';
import { registerMetrics } from './metrics.ts';
import { Properties } from './properties.ts';
import { Reports } from './reports.ts';
import { retirement, type RetirementRules } from './retirement.ts';
import { MAX_TIMER_MS } from './waiting.ts';
import { Worker } from './worker.ts';

export { usableCores } from './properties.ts';

export interface EngineConfig extends RetirementRules {
  /** Where to log in. */
  locate: () => Promise<Endpoint>;
  /** Without one, the engine takes its host's name, with a number added if that is taken. */
  name: string | undefined;
  pool: string;
  slots: number;
  properties: PlainProperties;
  /** After how many tasks its group drains, or 0. */
  groupTaskLimit: number;
  /** How long the first login keeps trying. */
  joinTimeoutMs: number;
  /** How long running tasks may go on after a shutdown begins. */
  graceMs: number;
  cacheFolder: string | undefined;
  cacheBytes: number;
  hostScript: string;
  host: string;
  httpPort: number;
  logLevel: LogLevel;
}

export interface RunningEngine {
  httpPort: number;
  /** Resolves at the first welcome, and rejects if the engine cannot join. */
  joined: Promise<void>;
  /** Resolves when the engine wants to be stopped. */
  retired: Promise<void>;
  stop(): Promise<void>;
}

/** After its tasks have stopped, an engine waits this long for its last reports to be acknowledged. */
const FAREWELL_MS = 2000;

export async function startEngine(config: EngineConfig): Promise<RunningEngine> {
  const log = createLog('engine', config.logLevel);
  const probing = Sandbox.probe();
  const reports = new Reports();
  const reaper = new Reaper('KILL');
  const folder = new CacheFolder(config.cacheFolder, reaper);
  const blobs = new Connection({ locate: () => Promise.resolve(link.brokers()), patienceMs: Infinity });
  const cache = new Cache(folder, config.cacheBytes, blobs, {
    changed: (hash, cached) => reports.announce((report) => (report.cached[hash] = cached)),
    overfull: () => worker.hosts.makeRoom(),
  });
  const sandbox = await probing;
  const properties = new Properties({
    ...config.properties,
    sandbox: !!sandbox && config.properties.sandbox !== false,
  });
  const worker: Worker = new Worker(config.slots, {
    reports,
    blobs,
    cache,
    folder,
    sandbox,
    reaper,
    properties,
    log,
    script: config.hostScript,
  });
  const link: Link = new Link(config, { worker, reports, cache, properties, log });

  const registry = createRegistry();
  registerMetrics(registry, config.slots, { worker, reports, cache });
  const server = probeServer(registry, () =>
    Promise.resolve(link.welcomed ? undefined : 'it is not connected to a broker'),
  );
  const httpPort = await listen(server, config.host, config.httpPort);

  const joined = link
    .start()
    .then(() => log.info({ name: worker.name, slots: config.slots, httpPort }, 'the engine is ready'));
  const retired = joined.then(
    async () => log.info(`the engine is leaving: ${await retirement(config, worker, reports)}`),
    () => undefined,
  );
  return {
    httpPort,
    joined,
    retired,
    async stop() {
      const graceMs = Math.min(config.graceMs, MAX_TIMER_MS);
      const graceEndsMs = performance.now() + graceMs;
      await worker.drain(graceMs);
      const patience = new AbortController();
      // Results are worth waiting for a broker to come back; a mere goodbye is not.
      const resultsMs = reports.holdsResults ? Math.max(FAREWELL_MS, graceEndsMs - performance.now()) : 0;
      const patienceMs = Math.max(resultsMs, link.welcomed ? FAREWELL_MS : 0);
      await Promise.race([reports.settled(), sleep(patienceMs, undefined, patience).catch(() => undefined)]);
      patience.abort();
      await link.stop();
      cache.close();
      blobs.close();
      folder.close();
      server.close();
    },
  };
}
