import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '@gridloom/errors';
import {
  type Assignment,
  type AttemptRef,
  type AttemptSet,
  durationMs,
  type Orders,
  Runtime,
  unpackAttempts,
} from '@gridloom/proto';
import type { Log } from '@gridloom/telemetry';
import type { Downloads } from '../cache/downloads.ts';
import { InputCache } from '../cache/inputs.ts';
import { runEngineCommands } from '../commands/engine-commands.ts';
import { Launchers } from '../commands/process/launcher.ts';
import { commandsOf, type SessionCommands } from '../commands/session-commands.ts';
import { HostPool } from '../functions/host-pool.ts';
import type { PooledHostParts } from '../functions/pooled-host.ts';
import { Pipes } from '../system/pipes.ts';
import type { Properties } from '../system/properties.ts';
import type { HeldTask, StopReason } from '../tasks/held-task.ts';
import { LocalSession } from '../tasks/local-session.ts';
import { Gpus } from './gpus.ts';
import { ResultUploads } from './result-uploads.ts';
import { Slot, type SlotParts } from './slot.ts';

export interface DispatcherParts extends Omit<PooledHostParts, 'engineName' | 'pipes'> {
  downloads: Downloads;
  properties: Properties;
  log: Log;
}

/** What was fetched ahead is kept at least this long for the tasks that are to come. */
const SYNC_HOLD_MS = 30_000;
/** A millisecond for each slot, so that the engine has to serve no more than about a thousand batches a second. */
const BATCH_MS = { least: 20, most: 60 };
/** In a shutdown, stop commands get the grace period again, and at least this. */
const STOP_COMMANDS_MS = 5000;

export function matcherFor(sets: AttemptSet[]): (ref: AttemptRef) => boolean {
  const keyOf = ({ sessionId, index, attempt }: AttemptRef): string => `${sessionId} ${index} ${attempt}`;
  const keys = new Set(unpackAttempts(sets).map(keyOf));
  return (ref) => keys.size > 0 && keys.has(keyOf(ref));
}

/** Carries out the scheduler's orders: hands tasks to the slots, and takes them back or stops them. */
export class Dispatcher {
  name = '';
  /** By its own shutdown; and by an admin or with its group. */
  draining = false;
  drained = false;
  /** Rises with each assignment. */
  assignments = 0;
  readonly hosts: HostPool;
  readonly sessions = new Map<string, LocalSession>();
  private readonly slots: Slot[];
  private readonly slotParts: SlotParts;
  private readonly leaving = new Map<LocalSession, Promise<void>>();
  /** Fires when a shutdown can wait for stop commands no longer. */
  private readonly hurry = new AbortController();

  constructor(
    slots: number,
    private readonly parts: DispatcherParts,
  ) {
    const engineName = (): string => this.name;
    const pipes = new Pipes(parts.log);
    const shared = { ...parts, pipes, engineName };
    this.hosts = new HostPool(slots, shared);
    this.slotParts = {
      ...shared,
      launchers: new Launchers(pipes, parts.log),
      hosts: this.hosts,
      gpus: new Gpus(),
      inputs: new InputCache(slots, parts),
      uploads: new ResultUploads(parts.blobs),
      batchMs: Math.min(Math.max(slots, BATCH_MS.least), BATCH_MS.most),
    };
    this.slots = Array.from({ length: slots }, (_, number) => new Slot(number, this.slotParts));
  }

  get busySlots(): number {
    return this.slots.filter((slot) => slot.tasks.length > 0 || !slot.ends.isEmpty).length;
  }

  held(): AttemptRef[] {
    return this.slots.flatMap((slot) => [...slot.ends.tasks, ...slot.tasks].filter(({ stop }) => stop !== 'discarded'));
  }

  obey(orders: Orders): void {
    const { reports } = this.parts;
    for (const reply of orders.replies) reports.answer(reply);
    reports.acknowledge(orders.acknowledged, orders.assignments.length > 0);
    for (const assignment of orders.assignments) this.assign(assignment);
    if (orders.stops.length > 0) this.stop(matcherFor(orders.stops), 'stopped');
    for (const slot of orders.recalls) this.slots[slot]?.recall();
    for (const hash of orders.syncs) void this.sync(hash);
    for (const [id, paused] of Object.entries(orders.paused)) this.commandsOf(id)?.setPaused(paused);
    for (const id of orders.cancelledSessions) this.commandsOf(id)?.stopStarting.abort();
    for (const id of orders.endedSessions) this.leave(id);
    for (const environment of orders.endedEnvironments) this.hosts.environmentEnded(environment);
    this.drained = orders.drained ?? this.drained;
  }

  stop(matches: (task: HeldTask) => boolean, reason: StopReason): void {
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
    for (const id of this.sessions.keys()) this.leave(id);
    const patience = setTimeout(() => this.hurry.abort(), Math.max(graceMs, STOP_COMMANDS_MS));
    await Promise.all([...this.leaving.values(), this.hosts.close()]);
    clearTimeout(patience);
  }

  private commandsOf(id: string): SessionCommands | undefined {
    const session = this.sessions.get(id);
    return session && commandsOf(session);
  }

  private assign({ slot, sessionId, runtime, tasks, maxTimeMs, stateVersion, slots, gpus, rank }: Assignment): void {
    const known = this.sessions.get(sessionId);
    const session =
      known && !known.ended ? known : this.arrive(new LocalSession(sessionId, runtime ?? Runtime.create(), rank));
    session.stateVersion = stateVersion;
    this.assignments++;
    const held = tasks.map(({ index, attempt, input, command, data, checkpoint, references }): HeldTask => ({
      sessionId,
      index,
      attempt,
      input,
      command,
      data,
      checkpoint,
      references,
      referenced: undefined,
      session,
      maxTimeMs: command?.maxTime ? durationMs(command.maxTime) : maxTimeMs,
      slots: slots || 1,
      gpus,
      stop: undefined,
      logChunks: 0,
      logBytes: 0,
    }));
    if (this.draining) this.slots[slot]?.giveBack(held);
    else this.slots[slot]?.add(held);
  }

  private arrive(session: LocalSession): LocalSession {
    if (this.draining) return session;
    this.sessions.set(session.id, session);
    if (session.runtime.perEngine?.start.length) {
      const commands = commandsOf(session);
      const running = runEngineCommands(this.slotParts, session, false, commands.stopStarting.signal);
      commands.starting = running.then(() => (commands.starting = undefined));
    }
    return session;
  }

  private leave(id: string): void {
    const session = this.sessions.get(id);
    if (!session || session.ended) return;
    session.ended = true;
    const leave = async (): Promise<void> => {
      await commandsOf(session).end();
      await runEngineCommands(this.slotParts, session, true, this.hurry.signal);
      this.leaving.delete(session);
      if (this.sessions.get(id) !== session) return;
      this.sessions.delete(id);
      if (session.runtime.perEngine?.stop.length) this.parts.reports.left(id);
    };
    this.leaving.set(session, leave());
    this.hosts.sessionEnded(session);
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
