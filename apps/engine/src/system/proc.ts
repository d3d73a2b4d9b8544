/** What Linux tells of processes. Elsewhere, and of a process that is gone, these tell nothing. */
import { existsSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';

/** The unit of /proc's times, on every architecture that Node runs on. */
const TICK_MS = 10;

function read(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return '';
  }
}

export interface ProcessStatus {
  pid: number;
  name: string;
  /** Whether it has exited, and only waits to be collected. */
  dead: boolean;
  /** False if it runs, or waits for a processor or a disk. */
  asleep: boolean;
  parent: number;
  group: number;
  session: number;
  /** With that of the children that it has collected. */
  cpuMs: number;
  ignoresInterrupt: boolean;
  /** Once it is exiting. */
  waitStatus: number;
}

export function statusOf(pid: number): ProcessStatus | undefined {
  const stat = read(`${pid}/stat`);
  if (stat === '') return undefined;
  const nameEnd = stat.lastIndexOf(')');
  const fields = stat.slice(nameEnd + 2).split(' ');
  // As proc(5) numbers them.
  const field = (number: number): number => Number(fields[number - 3] ?? 0);
  return {
    pid,
    name: Buffer.from(stat.slice(stat.indexOf('(') + 1, nameEnd), 'latin1').toString(),
    // A process whose first thread has exited is shown as a zombie while the others run.
    dead: fields[0] === 'Z' && field(20) <= 1,
    asleep: fields[0] !== 'R' && fields[0] !== 'D',
    parent: field(4),
    group: field(5),
    session: field(6),
    cpuMs: (field(14) + field(15) + field(16) + field(17)) * TICK_MS,
    ignoresInterrupt: (field(33) & 2) !== 0,
    waitStatus: field(52),
  };
}

/** Linux has no list of a group's processes, so this reads those of the whole machine. */
export function livingProcesses(): ProcessStatus[] {
  const pids = existsSync('/proc/self') ? readdirSync('/proc').filter((name) => /^\d/.test(name)) : [];
  return pids.flatMap((pid) => statusOf(Number(pid)) ?? []).filter(({ dead }) => !dead);
}

/** What a process has for its stdin, such as `pipe:[123]`. */
export function inputOf(pid: number): string {
  try {
    return readlinkSync(`/proc/${pid}/fd/0`);
  } catch {
    return '';
  }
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
