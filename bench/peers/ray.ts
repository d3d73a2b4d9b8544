import { PythonPeer } from './python.ts';

const ENVIRONMENT = {
  // On any system, this makes it one node on loopback that does not look for its own address.
  RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: '0',
  // Both only feed the dashboard, and cost it speed.
  RAY_task_events_report_interval_ms: '0',
  RAY_enable_metrics_collection: '0',
};

/** Tasks a second in each run, after one to warm up. Ray's own driver keeps the time. It keeps nothing durable. */
export async function measureRay(tasks: number, runs: number): Promise<number[]> {
  const peer = new PythonPeer(new URL('ray_peer.py', import.meta.url), ENVIRONMENT);
  const rates: number[] = [];
  while (rates.length <= runs) rates.push((1000 * tasks) / (await peer.ask<number>(tasks)));
  await peer.close();
  return rates.slice(1);
}
