import type { Registry } from 'prom-client';
import { messageOf } from '@gridloom/errors';
import { type Chore, type Consumer, MAINTENANCE } from '@gridloom/queues';
import type { Stores } from '@gridloom/service';
import {
  applyRetention,
  keepSpareRoom,
  measureStorage,
  purgeDeleted,
  type Retention,
  sweepBlobs,
  SweepPlace,
} from '@gridloom/store';
import { type Log, throttledWarning } from '@gridloom/telemetry';
import { Webhooks } from './webhooks.ts';

const TICK_MS = 5000;
const SWEEP_TICKS = 12;
/** Measuring what users have stored rests this many times as long as it took. */
const MEASURING_REST = 10;

/**
 * Works the maintenance queue. A job only names a chore, and Postgres says what there is to do; so a job may be lost,
 * repeated, or run by two managers at once. Each job does a slice and queues the next, so no chore starves another.
 */
export function startMaintenance({ db, queues }: Stores, retention: Retention, registry: Registry, log: Log): Consumer {
  const webhooks = new Webhooks(db, registry, log);
  const sweepPlace = new SweepPlace();
  const warn = throttledWarning(log, 'maintenance failed, and will be tried again');
  const queue = (chore: Chore): void => queues.maintenance.send(MAINTENANCE, chore);

  /** Each says whether there is more of it. */
  const chores: Record<Chore, () => Promise<boolean>> = {
    webhooks: () => webhooks.deliverDue(),
    purge: () => purgeDeleted(db),
    retention: () => applyRetention(db, retention).then(() => false),
    sweep: async () => (await sweepBlobs(db, sweepPlace)) > 0,
  };
  let working = 0;
  const work = async (batch: Chore[]): Promise<void> => {
    working++;
    for (const chore of new Set(batch)) {
      if (await chores[chore]().catch((error: unknown) => warn(messageOf(error)))) queue(chore);
    }
    working--;
  };
  const consumer = queues.maintenance.consume(MAINTENANCE, work);

  let measureAtMs = 0;
  const measure = async (): Promise<void> => {
    const startedMs = performance.now();
    measureAtMs = Infinity;
    await measureStorage(db).catch((error: unknown) => warn(messageOf(error)));
    measureAtMs = performance.now() + MEASURING_REST * (performance.now() - startedMs);
  };

  let ticks = 0;
  // Looking costs less than a job does, and mostly finds nothing.
  const tick = (): void => {
    if (performance.now() >= measureAtMs) void measure();
    if (working > 0) return;
    const sweep = (retention.ageMs ?? Infinity) < SWEEP_TICKS * TICK_MS || ticks++ % SWEEP_TICKS === 0;
    void work(['retention', 'webhooks', 'purge', ...(sweep ? ['sweep' as const] : [])]);
  };
  const timer = setInterval(tick, TICK_MS);
  tick();
  keepSpareRoom(db).catch((error: unknown) => warn(messageOf(error)));
  return {
    close() {
      clearInterval(timer);
      return consumer.close();
    },
  };
}
