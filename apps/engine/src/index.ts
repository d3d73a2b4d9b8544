import { setTimeout as sleep } from 'node:timers/promises';
import { Counter, Gauge } from 'prom-client';
import { Outcome, OUTCOMES, type PlainProperties } from '@gridloom/proto';
import { Connection, type Endpoint } from '@gridloom/rpc';
import { createLog, createRegistry, listen, type LogLevel, probeServer } from '@gridloom/telemetry';
import { Libraries } from './hosts/libraries.ts';
import { Link } from './link.ts';
import { Properties } from './properties.ts';
import { Reports } from './reports.ts';
import { Worker } from './worker.ts';

export { usableCores } from './properties.ts';

export interface EngineConfig {
  /** Where to log in. */
  locate: () => Promise<Endpoint>;
  /** Without one, the engine takes its host's name, with a number added if that is taken. */
  name: string | undefined;
  pool: string;
  slots: number;
  properties: PlainProperties;
  /** How long the first login keeps trying. */
  joinTimeoutMs: number;
  /** How long running tasks may go on after a shutdown begins. */
  graceMs: number;
  cacheFolder: string | undefined;
  hostScript: string;
  host: string;
  httpPort: number;
  logLevel: LogLevel;
}

export interface RunningEngine {
  httpPort: number;
  /** Resolves at the first welcome, and rejects if the engine cannot join. */
  joined: Promise<void>;
  stop(): Promise<void>;
}

/** After its tasks have stopped, an engine waits this long for its last reports to be acknowledged. */
const FAREWELL_MS = 2000;

export async function startEngine(config: EngineConfig): Promise<RunningEngine> {
  const log = createLog('engine', config.logLevel);
  const registry = createRegistry();
  const reports = new Reports();
  const properties = new Properties(config.properties);
  const blobs = new Connection({ locate: () => Promise.resolve(link.brokers()), patienceMs: Infinity });
  const libraries = new Libraries(blobs, config.cacheFolder);
  const worker = new Worker(config, { reports, blobs, libraries, log });
  const link: Link = new Link(config, { worker, reports, libraries, properties, log });

  const ended = new Counter({
    name: 'gridloom_engine_attempts_total',
    help: 'Attempts that ended on this engine.',
    labelNames: ['outcome'],
    registers: [registry],
    collect() {
      for (const [outcome, count] of reports.takeCounts())
        if (outcome !== Outcome.RETURNED) ended.inc({ outcome: OUTCOMES[outcome] }, count);
    },
  });
  new Gauge({
    name: 'gridloom_engine_slots',
    help: "This engine's slots, by whether they are busy or free.",
    labelNames: ['state'],
    registers: [registry],
    collect() {
      this.set({ state: 'busy' }, worker.busySlots);
      this.set({ state: 'free' }, config.slots - worker.busySlots);
    },
  });
  const server = probeServer(registry, () =>
    Promise.resolve(link.welcomed ? undefined : 'it is not connected to a broker'),
  );
  const httpPort = await listen(server, config.host, config.httpPort);

  return {
    httpPort,
    joined: link
      .start()
      .then(() => log.info({ name: worker.name, slots: config.slots, httpPort }, 'the engine is ready')),
    async stop() {
      const graceEndsMs = performance.now() + config.graceMs;
      await worker.drain(config.graceMs);
      const patience = new AbortController();
      // Results are worth waiting for a broker to come back; a mere goodbye is not.
      const resultsMs = reports.holdsResults ? Math.max(FAREWELL_MS, graceEndsMs - performance.now()) : 0;
      const patienceMs = Math.max(resultsMs, link.welcomed ? FAREWELL_MS : 0);
      await Promise.race([reports.settled(), sleep(patienceMs, undefined, patience).catch(() => undefined)]);
      patience.abort();
      await Promise.all([link.stop(), worker.close()]);
      blobs.close();
      libraries.close();
      server.close();
    },
  };
}
