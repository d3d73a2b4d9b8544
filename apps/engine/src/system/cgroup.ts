/** The memory limit that the engine and its tasks share, as in a container or a Slurm job. */
import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { dirname, join } from 'node:path';

export interface MemoryLimit {
  bytes: number;
  /** What the kernel cannot take back: not the cache of files. */
  usedBytes(): number;
}

const VERSIONS = [
  {
    line: /^\d+:memory:(.*)/m,
    root: '/sys/fs/cgroup/memory',
    limit: 'memory.limit_in_bytes',
    used: /^total_(?:rss|shmem) (\d+)/gm,
  },
  {
    line: /^0::(.*)/m,
    root: '/sys/fs/cgroup',
    limit: 'memory.max',
    used: /^(?:anon|shmem|slab_unreclaimable|pagetables) (\d+)/gm,
  },
];

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1').trim();
  } catch {
    return '';
  }
}

/** A group that may swap is slowed at its limit, and not killed. */
function swaps(folder: string, bytes: number): boolean {
  if (!/^SwapTotal:\s+[1-9]/m.test(read('/proc/meminfo'))) return false;
  return (
    read(join(folder, 'memory.swap.max')) !== '0' && read(join(folder, 'memory.memsw.limit_in_bytes')) !== String(bytes)
  );
}

/** The tightest of its own group and those above it, if any is below the machine's memory. */
export function findMemoryLimit(): MemoryLimit | undefined {
  const own = read('/proc/self/cgroup');
  const version = VERSIONS.find(({ line }) => line.test(own));
  if (!version) return undefined;
  let found: MemoryLimit | undefined;
  // A container may be shown the path that its group has outside, and have that group at the root.
  for (let path = version.line.exec(own)?.[1] ?? '/'; ; path = dirname(path)) {
    const folder = join(version.root, path);
    const bytes = Number(read(join(folder, version.limit)));
    const usedBytes = (): number =>
      [...read(join(folder, 'memory.stat')).matchAll(version.used)].reduce((sum, [, part]) => sum + Number(part), 0);
    if (bytes > 0 && bytes < (found?.bytes ?? totalmem()) && !swaps(folder, bytes)) found = { bytes, usedBytes };
    if (path === dirname(path)) return found;
  }
}
