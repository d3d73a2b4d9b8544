import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '@gridloom/errors';
import {
  type Assignment,
  type AttemptRef,
  type AttemptSet,
  type Orders,
  Runtime,
  unpackAttempts,
} from '@gridloom/proto';
import type { Log } from '@gridloom/telemetry';
import { Gpus } from './gpus.ts';
import { HostPool } from './hosts/host-pool.ts';
import type { TenantParts } from './hosts/tenant.ts';
import type { Job, StopReason } from './job.ts';
import type { Reports } from './reports.ts';
import { Slot, type SlotParts } from './slot.ts';
import { Visit } from './visit.ts';

export interface WorkerParts extends Omit<TenantParts, 'engineName'> {
  reports: Reports;
  log: Log;
}

/** What was fetched ahead is kept at least this long for the tasks that are to come. */
const SYNC_HOLD_MS = 30_000;

export function matcherFor(sets: AttemptSet[]): (ref: AttemptRef) => boolean {
  const keyOf = ({ sessionId, index, attempt }: AttemptRef): string => `${sessionId} ${index} ${attempt}`;
  const keys = new Set(unpackAttempts(sets).map(keyOf));
  return (ref) => keys.size > 0 && keys.has(keyOf(ref));
}

/** The engine's slots, and what the scheduler's orders do to them. */
export class Worker {
  name = '';
  /** By its own shutdown; and by an admin or with its group. */
  draining = false;
  drained = false;
  /** Rises with each assignment. */
  assignments = 0;
  readonly hosts: HostPool;
  readonly visits = new Map<string, Visit>();
  private readonly slots: Slot[];
  private readonly ending = new Set<Promise<void>>();

  constructor(
    slots: number,
    private readonly parts: WorkerParts,
  ) {
    const engineName = (): string => this.name;
    this.hosts = new HostPool(slots, { ...parts, engineName });
    const slotParts: SlotParts = { ...parts, hosts: this.hosts, gpus: new Gpus(), engineName };
    this.slots = Array.from({ length: slots }, (_, number) => new Slot(number, slotParts));
  }

  get busySlots(): number {
    return this.slots.filter((slot) => slot.jobs.length > 0).length;
  }

  held(): AttemptRef[] {
    return this.slots.flatMap((slot) => slot.jobs.filter(({ stop }) => stop !== 'discarded'));
  }

  obey(orders: Orders): void {
    const { reports } = this.parts;
    for (const reply of orders.replies) reports.answer(reply);
    reports.acknowledge(orders.acknowledged);
    for (const assignment of orders.assignments) this.assign(assignment);
    if (orders.stops.length > 0) this.stop(matcherFor(orders.stops), 'stopped');
    for (const slot of orders.recalls) this.slots[slot]?.recall();
    for (const hash of orders.syncs) void this.sync(hash);
    for (const [id, paused] of Object.entries(orders.paused)) this.visits.get(id)?.setPaused(paused);
    for (const id of orders.endedSessions) this.leave(id);
    for (const environment of orders.endedEnvironments) this.hosts.environmentEnded(environment);
    this.drained = orders.drained ?? this.drained;
  }

  stop(matches: (job: Job) => boolean, reason: StopReason): void {
    for (const slot of this.slots) slot.stop(matches, reason);
  }

  /** Takes nothing new, returns spare tasks, and stops those that are still running after the grace period. */
  async drain(graceMs: number): Promise<void> {
    this.draining = true;
    this.parts.reports.announce((report) => (report.draining = true));
    for (const slot of this.slots) slot.recall();
    const grace = new AbortController();
    sleep(graceMs, undefined, grace).then(
      () => this.stop(() => true, 'stopped'),
      () => undefined,
    );
    await Promise.all(this.slots.map((slot) => slot.idle()));
    grace.abort();
    for (const id of this.visits.keys()) this.leave(id);
    await Promise.all([...this.ending, this.hosts.close()]);
  }

  private assign({ slot, sessionId, runtime, tasks, maxTimeMs, stateVersion, gpus }: Assignment): void {
    const visit = this.visits.get(sessionId) ?? new Visit(sessionId, runtime ?? Runtime.create());
    this.visits.set(sessionId, visit);
    visit.stateVersion = stateVersion;
    this.assignments++;
    const jobs = tasks.map(({ index, attempt, input, command, data, checkpoint }): Job => ({
      sessionId,
      index,
      attempt,
      input,
      command,
      data,
      checkpoint,
      visit,
      maxTimeMs,
      gpus,
      stop: undefined,
      logChunks: 0,
      logBytes: 0,
    }));
    if (this.draining) this.slots[slot]?.giveBack(jobs);
    else this.slots[slot]?.add(jobs);
  }

  private leave(id: string): void {
    const visit = this.visits.get(id);
    if (!visit) return;
    this.visits.delete(id);
    const ending = visit.end().then(() => void this.ending.delete(ending));
    this.ending.add(ending);
    this.hosts.sessionEnded(visit);
  }

  /** A blob that cannot be fetched is reported as cached all the same, for a time: its task then fails with the cause. */
  private async sync(hash: string): Promise<void> {
    const { cache, reports, log } = this.parts;
    const lease = await cache.acquire(hash, 'blob').catch((error: unknown) => {
      log.warn({ blob: hash, cause: messageOf(error) }, 'a library or data element could not be fetched');
    });
    reports.announce((report) => (report.cached[hash] = true));
    await sleep(SYNC_HOLD_MS, undefined, { ref: false });
    lease?.release();
    if (!cache.has(hash)) reports.announce((report) => (report.cached[hash] = false));
  }
}
