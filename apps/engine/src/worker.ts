import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '@gridloom/errors';
import { Reaper } from '@gridloom/processes';
import { type AttemptRef, type AttemptSet, type Orders, unpackAttempts } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import type { Log } from '@gridloom/telemetry';
import { HostPool } from './hosts/host-pool.ts';
import type { Libraries } from './hosts/libraries.ts';
import type { EngineConfig } from './index.ts';
import type { Job, StopReason } from './job.ts';
import type { Reports } from './reports.ts';
import { Slot, type SlotParts } from './slot.ts';

export interface WorkerParts {
  reports: Reports;
  blobs: Connection;
  libraries: Libraries;
  log: Log;
}

export function matcherFor(sets: AttemptSet[]): (ref: AttemptRef) => boolean {
  const keyOf = ({ sessionId, index, attempt }: AttemptRef): string => `${sessionId} ${index} ${attempt}`;
  const keys = new Set(unpackAttempts(sets).map(keyOf));
  return (ref) => keys.size > 0 && keys.has(keyOf(ref));
}

/** The engine's slots, and what the scheduler's orders do to them. */
export class Worker {
  name = '';
  draining = false;
  private readonly slots: Slot[];
  private readonly hosts: HostPool;

  constructor(
    config: EngineConfig,
    private readonly parts: WorkerParts,
  ) {
    const reaper = new Reaper('KILL');
    const engineName = (): string => this.name;
    this.hosts = new HostPool(config.slots, { ...parts, script: config.hostScript, reaper, engineName });
    const slotParts: SlotParts = { ...parts, hosts: this.hosts, reaper, engineName };
    this.slots = Array.from({ length: config.slots }, () => new Slot(slotParts));
  }

  get busySlots(): number {
    return this.slots.filter((slot) => slot.jobs.length > 0).length;
  }

  held(): AttemptRef[] {
    return this.slots.flatMap((slot) => slot.jobs.filter(({ stop }) => stop !== 'discarded'));
  }

  obey({ acknowledged, assignments, stops, recalls, syncs }: Orders): void {
    const { reports, libraries, log } = this.parts;
    reports.acknowledge(acknowledged);
    for (const { slot, sessionId, environment, tasks, maxTimeMs } of assignments) {
      const jobs = tasks.map(({ index, attempt, input, command }): Job => ({
        sessionId,
        index,
        attempt,
        input,
        command,
        environment,
        maxTimeMs,
        stop: undefined,
        logChunks: 0,
      }));
      if (this.draining) this.slots[slot]?.giveBack(jobs);
      else this.slots[slot]?.add(jobs);
    }
    if (stops.length > 0) this.stop(matcherFor(stops), 'stopped');
    for (const slot of recalls) this.slots[slot]?.recall();
    for (const hash of syncs) {
      libraries.fetch(hash).then(
        () => reports.announce((report) => report.libraries.push(hash)),
        (error: unknown) => log.warn({ library: hash, cause: messageOf(error) }, 'a module could not be fetched'),
      );
    }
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
  }

  close(): Promise<void> {
    return this.hosts.close();
  }
}
