/** Kills, freezes and cuts off the parts of a grid. Which, when and for how long follows from the seed alone. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Part } from '@gridloom/harness';

export interface Fault {
  atMs: number;
  part: Part;
  kind: 'kill' | 'freeze' | 'cut';
  lastsMs: number;
}

const KINDS = ['kill', 'freeze', 'cut'] as const;
const GAP_MS = { least: 1000, most: 11_000 };
/** Some outlast a pool's lease, and some an engine's. */
const LENGTHS_MS = [200, 1000, 2000, 4000, 4000, 7000, 20_000];

/** The `steady` parts are killed only in the first quarter, so that their memory can be watched afterwards. */
export function planFaults(parts: Part[], steady: Part[], durationMs: number, random: () => number): Fault[] {
  const pick = <Item>(items: readonly Item[]): Item => items[Math.floor(random() * items.length)] as Item;
  const faults: Fault[] = [];
  for (let atMs = GAP_MS.least; atMs < durationMs; atMs += GAP_MS.least + random() * (GAP_MS.most - GAP_MS.least)) {
    const part = pick(
      parts.filter((each) => !faults.some((other) => other.part === each && other.atMs + other.lastsMs > atMs)),
    );
    const kinds = steady.includes(part) && atMs > durationMs / 4 ? KINDS.slice(1) : KINDS;
    faults.push({ atMs, part, kind: pick(kinds), lastsMs: pick(LENGTHS_MS) });
  }
  return faults;
}

async function inflict({ part, kind, lastsMs }: Fault): Promise<void> {
  if (kind === 'kill') await part.kill();
  const mends = kind === 'freeze' ? [part.freeze()] : kind === 'cut' ? part.proxies.map((proxy) => proxy.cut()) : [];
  await sleep(lastsMs);
  for (const mend of mends) mend();
  // This is all the help that it gets: what a pod's restart would do.
  if (kind === 'kill') await part.start();
}

/** Resolves when all are over. One part's faults come one after another, even if it is slow to start. */
export async function inflictAll(
  faults: Fault[],
  onFault: (fault: Fault) => void,
  onError: (fault: Fault, error: unknown) => void,
): Promise<void> {
  const startedMs = performance.now();
  const turns = new Map<Part, Promise<void>>();
  for (const fault of faults) {
    await sleep(Math.max(0, startedMs + fault.atMs - performance.now()));
    const turn = async (earlier: Promise<void> | undefined): Promise<void> => {
      await earlier;
      onFault(fault);
      await inflict(fault).catch((error: unknown) => onError(fault, error));
    };
    turns.set(fault.part, turn(turns.get(fault.part)));
  }
  await Promise.all(turns.values());
}
