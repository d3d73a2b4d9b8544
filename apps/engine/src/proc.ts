/** What Linux tells of processes. Elsewhere, and of a process that is gone, these tell nothing. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

/** The unit of /proc's times, on every architecture that Node runs on. */
const TICK_MS = 10;

function read(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return '';
  }
}

/** Its own processor time, and that of the children that it has collected. */
export function cpuOf(pid: number | 'self'): { ownMs: number; childrenMs: number } | undefined {
  const stat = read(`${pid}/stat`);
  if (stat === '') return undefined;
  const [user = 0, system = 0, childUser = 0, childSystem = 0] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ', 15)
    .slice(11)
    .map(Number);
  return { ownMs: (user + system) * TICK_MS, childrenMs: (childUser + childSystem) * TICK_MS };
}

export function memoryOf(pid: number): { bytes: number; peakBytes: number } {
  const status = read(`${pid}/status`);
  const field = (pattern: RegExp): number => 1024 * Number(pattern.exec(status)?.[1] ?? 0);
  return { bytes: field(/^VmRSS:\s+(\d+)/m), peakBytes: field(/^VmHWM:\s+(\d+)/m) };
}

/** A process and all its descendants. */
export function treeOf(root: number): number[] {
  const pids = [root];
  for (const pid of pids) {
    try {
      for (const thread of readdirSync(`/proc/${pid}/task`)) {
        for (const child of read(`${pid}/task/${thread}/children`).split(' '))
          if (child !== '') pids.push(Number(child));
      }
    } catch {
      // It has ended meanwhile.
    }
  }
  return pids;
}

/** When the machine runs out of memory, the kernel is to kill this process rather than the engine. */
export function offerToOomKiller(pid: number): void {
  try {
    writeFileSync(`/proc/${pid}/oom_score_adj`, '1000');
  } catch {
    // It is only a preference.
  }
}
