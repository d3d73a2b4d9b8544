/**
 * Fetches the inputs of a slot's next tasks while it runs the first. Small ones wait in memory, since a file for each
 * would cost more than the task; large ones go to the cache. Nothing rests on it: a task whose input is not here, for
 * whatever reason, asks the cache, and learns the reason there.
 */
import { blobOf, LIMITS } from '@gridloom/proto';
import type { HeldTask } from '../tasks/held-task.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import type { Cache, Lease } from './cache.ts';
import type { Downloads } from './downloads.ts';

const MIB = 2 ** 20;
/** How far ahead an engine fetches, and one slot at most. */
const AHEAD_BYTES = { engine: 32 * MIB, slot: 6 * MIB };
/** Sizes are known only afterwards, so it may come to hold more. Beyond this, the oldest go. */
const HELD_BYTES = 64 * MIB;
/** Inputs that have been used are kept too, since many tasks may have the same. */
const USED_BYTES = 4 * MIB;
/** The running task and the next. */
const NEAREST_TASKS = 2;
const IDLE_MS = 10_000;

/** Buffers by hash, of which the oldest go when there are too many. */
class RecentBlobs {
  private readonly blobs = new Map<string, Buffer>();
  private bytes = 0;

  constructor(private readonly mostBytes: number) {}

  has(hash: string): boolean {
    return this.blobs.has(hash);
  }

  add(hash: string, data: Buffer): void {
    this.remove(hash);
    this.blobs.set(hash, data);
    this.bytes += data.length;
    this.trimTo(this.mostBytes);
  }

  remove(hash: string): Buffer | undefined {
    const data = this.blobs.get(hash);
    if (this.blobs.delete(hash)) this.bytes -= data?.length ?? 0;
    return data;
  }

  trimTo(bytes: number): void {
    for (const hash of this.bytes > bytes ? this.blobs.keys() : []) {
      this.remove(hash);
      if (this.bytes <= bytes) return;
    }
  }
}

export class InputCache {
  private readonly fetching = new Map<string, Promise<void>>();
  private readonly unused = new RecentBlobs(HELD_BYTES);
  private readonly used = new RecentBlobs(USED_BYTES);
  private readonly onDisk = new Set<Lease>();
  /** The size of each session's latest input. */
  private readonly sizes = new WeakMap<LocalSession, number>();
  /** Each is fetched ahead once, or one that is too large or lost would be asked for again and again. */
  private readonly asked = new WeakSet<HeldTask>();
  private readonly slotBytes: number;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly slots: number,
    private readonly parts: { downloads: Downloads; cache: Cache },
  ) {
    this.slotBytes = Math.min(AHEAD_BYTES.slot, AHEAD_BYTES.engine / slots);
  }

  /** `tasks` are a slot's, in order. */
  fetchAhead(tasks: readonly HeldTask[]): void {
    for (let at = 0, bytes = 0; at < tasks.length && (at < NEAREST_TASKS || bytes < this.slotBytes); at++) {
      const task = tasks[at] as HeldTask;
      const size = this.sizes.get(task.session) ?? Infinity;
      bytes += size;
      const hash = task.checkpoint ? undefined : blobOf(task.input);
      const isNear = at < NEAREST_TASKS;
      if (hash === undefined || this.asked.has(task) || (!isNear && size > LIMITS.wholeBlobBytes)) continue;
      this.asked.add(task);
      void this.fetch(hash, task.session, isNear);
    }
  }

  /** An input that is in memory now. */
  take(hash: string): Buffer | undefined {
    const data = this.unused.remove(hash) ?? this.used.remove(hash);
    if (data) this.used.add(hash, data);
    return data;
  }

  /** The same once it has been fetched. Undefined if it is for the cache to give. */
  async arrival(hash: string, session: LocalSession): Promise<Buffer | undefined> {
    await this.fetch(hash, session, false);
    return this.take(hash);
  }

  /** It is held for a while, or the inputs that are released meanwhile could push it out before its task begins. */
  private async keepOnDisk(hash: string): Promise<void> {
    const lease = await this.parts.cache.acquire(hash, 'input').catch(() => undefined);
    if (lease) this.onDisk.add(lease);
    this.idleTimer?.refresh();
    const [oldest] = this.onDisk;
    if (oldest && this.onDisk.size > this.slots) this.letGo(oldest);
  }

  private letGo(lease: Lease): void {
    this.onDisk.delete(lease);
    lease.release();
  }

  private forgetUnused(): void {
    this.unused.trimTo(0);
    for (const lease of this.onDisk) this.letGo(lease);
  }

  private fetch(hash: string, session: LocalSession, isNear: boolean): Promise<void> | undefined {
    const { downloads, cache } = this.parts;
    if (this.fetching.has(hash) || this.unused.has(hash) || this.used.has(hash) || cache.hasInput(hash))
      return this.fetching.get(hash);
    const keep = ({ bytes, data }: { bytes: number; data: Buffer | undefined }): void => {
      this.sizes.set(session, bytes);
      if (data) this.unused.add(hash, data);
      else if (isNear) void this.keepOnDisk(hash);
      this.idleTimer = this.idleTimer?.refresh() ?? setTimeout(() => this.forgetUnused(), IDLE_MS).unref();
    };
    const fetching = downloads
      .peek(hash)
      .then(keep, () => undefined)
      .finally(() => this.fetching.delete(hash));
    this.fetching.set(hash, fetching);
    return fetching;
  }
}
