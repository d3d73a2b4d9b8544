import { setTimeout as sleep } from 'node:timers/promises';
import { Reaper, setHeapGrowth } from '@gridloom/processes';
import type { PlainProperties } from '@gridloom/proto';
import { Connection, expiryOf, renewed } from '@gridloom/rpc';
import { createLog, createRegistry, listen, type LogLevel, probeServer, registerExpiry } from '@gridloom/telemetry';
import { BrokerStream, type JoinConfig } from './broker/stream.ts';
import { Cache } from './cache/cache.ts';
import { Downloads } from './cache/downloads.ts';
import { CacheFolder } from './cache/folder.ts';
import { nodeLanguage, probeNodeSandbox } from './hosts/node/language.ts';
import { programLanguage } from './hosts/program/language.ts';
import { Interpreters } from './hosts/python/interpreters.ts';
import { pythonLanguage } from './hosts/python/language.ts';
import { Environments } from './hosts/python/requirements.ts';
import { registerMetrics } from './metrics.ts';
import { Reports } from './reports/reports.ts';
import { Dispatcher } from './slots/dispatcher.ts';
import { retirement, type RetirementRules } from './slots/retirement.ts';
import { MAX_TIMER_MS } from './system/clock.ts';
import { Properties } from './system/properties.ts';

export { checkHost } from './conformance/suite.ts';
export { usableCores } from './system/properties.ts';

export interface EngineConfig extends JoinConfig, RetirementRules {
  properties: PlainProperties;
  /** How long running tasks may go on after a shutdown begins. */
  graceMs: number;
  cacheFolder: string | undefined;
  cacheBytes: number;
  hostScript: string;
  /** The only interpreters that it is to use, if any are given; and the path of uv, if it is not to be looked for. */
  pythons: string[];
  uv: string | undefined;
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

let probing: { sandbox: ReturnType<typeof probeNodeSandbox>; interpreters: Interpreters } | undefined;

/** Begins what takes time at a start and needs no grid. */
export function prepareEngine(pythons: string[]): NonNullable<typeof probing> {
  return (probing ??= { sandbox: probeNodeSandbox(), interpreters: new Interpreters(pythons) });
}

export async function startEngine(config: EngineConfig): Promise<RunningEngine> {
  setHeapGrowth(4);
  const { interpreters, sandbox: probe } = prepareEngine(config.pythons);
  const [sandbox, pythons] = await Promise.all([probe, interpreters.versions()]);
  const log = createLog('engine', config.logLevel);
  const reports = new Reports(config.slots);
  const reaper = new Reaper('KILL');
  const folder = new CacheFolder(config.cacheFolder, reaper);
  const blobs = new Connection({ locate: () => Promise.resolve(stream.brokers()), patienceMs: Infinity });
  const downloads = new Downloads(blobs);
  const cache = new Cache(folder, config.cacheBytes, downloads, {
    changed: (hash, cached) => reports.announce((report) => (report.cached[hash] = cached)),
    overfull: () => dispatcher.hosts.makeRoom(),
  });
  const properties = new Properties({
    ...(pythons.length > 0 && { python: pythons.join(' ') }),
    ...config.properties,
    sandbox: !!sandbox && config.properties.sandbox !== false,
  });
  const languages = {
    node: nodeLanguage(config.hostScript),
    python: pythonLanguage(interpreters, new Environments(reaper, config.uv)),
    program: programLanguage,
  };
  const parts = { reports, blobs, downloads, cache, folder, languages, sandbox, reaper, properties, log };
  const dispatcher: Dispatcher = new Dispatcher(config.slots, parts);
  const stream: BrokerStream = new BrokerStream(config, { dispatcher, reports, cache, properties, log });

  const registry = createRegistry();
  registerMetrics(registry, config.slots, { dispatcher, reports, cache, downloads });
  const server = probeServer(registry, () =>
    Promise.resolve(stream.welcomed ? undefined : 'it is not connected to a broker'),
  );
  const httpPort = await listen(server, config.host, config.httpPort);

  const joined = stream
    .start()
    .then(() => log.info({ name: dispatcher.name, slots: config.slots, httpPort }, 'the engine is ready'));
  const exportExpiry = (): void => {
    const { tls } = stream.brokers();
    if (tls?.cert) registerExpiry(registry, () => expiryOf(renewed(tls)) ?? Infinity);
  };
  joined.then(exportExpiry, () => undefined);
  const retired = joined.then(
    async () => log.info(`the engine is leaving: ${await retirement(config, dispatcher, reports)}`),
    () => undefined,
  );
  return {
    httpPort,
    joined,
    retired,
    async stop() {
      const graceMs = Math.min(config.graceMs, MAX_TIMER_MS);
      const graceEndsMs = performance.now() + graceMs;
      await dispatcher.drain(graceMs);
      const patience = new AbortController();
      // Results are worth waiting for a broker to come back; a mere goodbye is not.
      const resultsMs = reports.holdsResults ? Math.max(FAREWELL_MS, graceEndsMs - performance.now()) : 0;
      const patienceMs = Math.max(resultsMs, stream.welcomed ? FAREWELL_MS : 0);
      await Promise.race([reports.settled(), sleep(patienceMs, undefined, patience).catch(() => undefined)]);
      patience.abort();
      await stream.stop();
      blobs.close();
      folder.close();
      server.close();
    },
  };
}
