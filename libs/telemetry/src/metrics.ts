import { collectDefaultMetrics, Registry } from 'prom-client';

/** Gauges whose names end in `_total`, which `promtool` refuses. */
const MISNAMED = ['handles', 'requests', 'resources'].map((what) => `gridloom_nodejs_active_${what}_total`);

/** From 100 µs to a day, for the times of tasks. */
export const TASK_SECONDS = [0.0001, 0.001, 0.01, 0.1, 1, 10, 60, 600, 3600, 86_400];
/** From 100 µs to 10 s, for the grid's own work. */
export const STEP_SECONDS = [0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 10];

export function createRegistry(): Registry {
  const registry = new Registry();
  // The default sampling of event loop lag wakes an idle process a hundred times a second.
  collectDefaultMetrics({ register: registry, prefix: 'gridloom_', eventLoopMonitoringPrecision: 500 });
  for (const name of MISNAMED) registry.removeSingleMetric(name);
  return registry;
}
