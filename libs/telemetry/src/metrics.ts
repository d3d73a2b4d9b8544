import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';

/** Gauges whose names end in `_total`, which `promtool` refuses. */
const MISNAMED = ['handles', 'requests', 'resources'].map((what) => `gridloom_nodejs_active_${what}_total`);

/** Sampling for these would wake an idle process a hundred times a second. The lag is measured at each scrape instead. */
const SAMPLED = ['min', 'max', 'mean', 'stddev', 'p50', 'p90', 'p99'].map(
  (what) => `gridloom_nodejs_eventloop_lag_${what}_seconds`,
);

/** From 100 µs to a day, for the times of tasks. */
export const TASK_SECONDS = [0.0001, 0.001, 0.01, 0.1, 1, 10, 60, 600, 3600, 86_400];
/** From 100 µs to 10 s, for the grid's own work. */
export const STEP_SECONDS = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 10];

export function createRegistry(): Registry {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry, prefix: 'gridloom_', eventLoopMonitoringPrecision: 3_600_000 });
  for (const name of [...MISNAMED, ...SAMPLED]) registry.removeSingleMetric(name);
  return registry;
}

export function registerExpiry(registry: Registry, expiryMs: () => number): void {
  new Gauge({
    name: 'gridloom_certificate_expiry_timestamp_seconds',
    help: 'When the certificate that this service shows expires.',
    registers: [registry],
    collect() {
      this.set(expiryMs() / 1000);
    },
  });
}
