/**
 * Kills the largest host or command when all together are about to pass their cgroup's limit. Left to the kernel, since
 * Kubernetes 1.28, the whole container would go, and every task in it.
 */
import { findMemoryLimit } from './cgroup.ts';
import { memoryOf, treeOf } from './proc.ts';

export interface Guarded {
  readonly pid: number;
  /** The words follow its name, as in "its host ran out of memory". */
  evict(words: string): void;
}

const MIB = 2 ** 20;
const MARGIN = { share: 0.08, least: 64 * MIB, most: 1024 * MIB };
/** It looks again before the rest could be taken at this rate. */
const BYTES_PER_MS = 8 * MIB;
const LOOK_MS = { least: 10, most: 250 };
const RELIEF_MS = 1000;

const limit = findMemoryLimit();
const guarded = new Set<Guarded>();
/** Until it has ended, the kernel is still taking its memory back, and no other is chosen. */
let evicted: { process: Guarded; untilMs: number } | undefined;
let timer: NodeJS.Timeout | undefined;

function evictLargest(limitBytes: number, marginBytes: number): void {
  const sizeOf = ({ pid }: Guarded): number => treeOf(pid).reduce((sum, each) => sum + memoryOf(each).bytes, 0);
  const [largest] = [...guarded].map((each) => ({ each, bytes: sizeOf(each) })).sort((a, b) => b.bytes - a.bytes);
  // Then it is the engine itself, or files in memory, and killing a task would not help.
  if (!largest || largest.bytes < marginBytes / 2) return;
  const [own, all] = [largest.bytes, limitBytes].map((bytes) => `${Math.round(bytes / MIB)}MiB`);
  evicted = { process: largest.each, untilMs: performance.now() + RELIEF_MS };
  largest.each.evict(
    `ran out of memory: the engine's ${all ?? ''} were nearly used up, and it held the most, ${own ?? ''}`,
  );
}

function look(): void {
  timer = undefined;
  if (!limit || guarded.size === 0) return;
  const margin = Math.min(Math.max(MARGIN.share * limit.bytes, MARGIN.least), MARGIN.most);
  const room = limit.bytes - margin - limit.usedBytes();
  const isRelieving = evicted && guarded.has(evicted.process) && performance.now() < evicted.untilMs;
  if (room < 0 && !isRelieving) evictLargest(limit.bytes, margin);
  const ms = Math.min(Math.max(room / BYTES_PER_MS, LOOK_MS.least), LOOK_MS.most);
  timer = setTimeout(look, ms).unref();
}

/** Returns what to call when it has ended. */
export function guardMemory(process: Guarded): () => void {
  if (limit) {
    guarded.add(process);
    timer ??= setTimeout(look, LOOK_MS.least).unref();
  }
  return () => guarded.delete(process);
}
