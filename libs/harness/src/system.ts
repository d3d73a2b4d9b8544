/** What Linux tells of processes. */
import { readdirSync, readFileSync } from 'node:fs';

function read(pid: number | string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'latin1');
  } catch {
    return '';
  }
}

export function memoryMib(pid: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  return Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(read(pid, 'status'))?.[1] ?? 0) / 1024;
}

/** Of all its threads that are alive. */
export function cpuMs(pid: number): number {
  const threads = read(pid, 'stat') === '' ? [] : readdirSync(`/proc/${pid}/task`);
  return threads.reduce((sum, thread) => sum + Number(read(pid, `task/${thread}/schedstat`).split(' ')[0]) / 1e6, 0);
}

/** A process and all its descendants. */
export function treeOf(pid: number): number[] {
  const children = read(pid, `task/${pid}/children`)
    .split(' ')
    .filter((child) => child !== '');
  return [pid, ...children.flatMap((child) => treeOf(Number(child)))];
}

/** The command lines of the processes that have inherited a variable, given as `NAME=VALUE`. */
export function processesMarked(mark: string): string[] {
  const marked = readdirSync('/proc').filter(
    (name) => /^\d+$/.test(name) && read(name, 'environ').split('\0').includes(mark),
  );
  return marked.map((pid) => read(pid, 'cmdline').replaceAll('\0', ' ').trim());
}
