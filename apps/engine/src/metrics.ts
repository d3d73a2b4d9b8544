import { Counter, Gauge, type Registry } from 'prom-client';
import { Outcome, OUTCOMES } from '@gridloom/proto';
import type { Cache } from './cache/cache.ts';
import type { Downloads } from './cache/downloads.ts';
import type { Reports } from './reports/reports.ts';
import type { Dispatcher } from './slots/dispatcher.ts';

export function registerMetrics(
  registry: Registry,
  slots: number,
  {
    dispatcher,
    reports,
    cache,
    downloads,
  }: { dispatcher: Dispatcher; reports: Reports; cache: Cache; downloads: Downloads },
): void {
  const registers = [registry];
  new Counter({
    name: 'gridloom_engine_attempts_total',
    help: 'Attempts that ended on this engine.',
    labelNames: ['outcome'],
    registers,
    collect() {
      for (const [outcome, count] of reports.takeCounts())
        if (outcome !== Outcome.RETURNED) this.inc({ outcome: OUTCOMES[outcome] }, count);
    },
  });
  new Gauge({
    name: 'gridloom_engine_slots',
    help: "This engine's slots, by whether they are busy or free.",
    labelNames: ['state'],
    registers,
    collect() {
      this.set({ state: 'busy' }, dispatcher.busySlots);
      this.set({ state: 'free' }, slots - dispatcher.busySlots);
    },
  });
  new Gauge({
    name: 'gridloom_engine_cache_bytes',
    help: "What this engine's cache holds.",
    registers,
    collect() {
      this.set(cache.bytes);
    },
  });
  new Counter({
    name: 'gridloom_engine_fetched_bytes_total',
    help: 'Code and data that this engine has downloaded.',
    registers,
    collect() {
      this.reset();
      this.inc(downloads.fetchedBytes);
    },
  });
}
