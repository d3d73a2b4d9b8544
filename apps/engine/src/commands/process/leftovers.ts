/**
 * What is left of a command's process group when the command has exited. Some of it is still making the command's
 * output, as the `xz` of `> >(xz > out.xz)` is; to kill that is to fail. Some of it never ends, as in `server & client`,
 * and to kill that is not.
 */
import { inputOf, livingProcesses, type ProcessStatus } from '../../system/proc.ts';

/** How long a process that is idle is waited for, and one that is at work. */
export const PATIENCE_MS = { idle: 5000, working: 60_000 };
/** A process that takes this much of a processor is at work, even if it is asleep at the moment. */
const WORKING_SHARE = 0.1;
const LISTED = 10;

export interface Leftover {
  pid: number;
  name: string;
  computes: boolean;
  /** Whether it computes, or reads what the command wrote to a process substitution. */
  working: boolean;
}

export function groupExists(group: number): boolean {
  try {
    return process.kill(-group, 0);
  } catch {
    return false;
  }
}

export function listed(leftovers: Leftover[]): string {
  const names = leftovers.slice(0, LISTED).map(({ name, pid }) => `${name} (pid ${pid})`);
  return names.join(', ') + (leftovers.length > LISTED ? ` and ${leftovers.length - LISTED} more` : '');
}

/** Looks at one group from time to time. */
export class Leftovers {
  private cpuMs = new Map<number, number>();

  /** `input` is the command's own stdin, as /proc names it. */
  constructor(
    private readonly group: number,
    private readonly input: string,
  ) {}

  look(sinceMs: number): Leftover[] {
    if (!groupExists(this.group)) return [];
    if (process.platform !== 'linux')
      return [{ pid: -this.group, name: 'its process group', computes: false, working: false }];
    // One look can miss a process that is started meanwhile by another that exits.
    const first = this.members();
    const members = first.size > 0 ? first : this.members();
    const earlier = this.cpuMs;
    this.cpuMs = new Map([...members].map(([pid, { cpuMs }]) => [pid, cpuMs]));
    return [...members.values()].map((member) => {
      const { pid, name, asleep, cpuMs } = member;
      const computes = !asleep || cpuMs - (earlier.get(pid) ?? cpuMs) > WORKING_SHARE * sinceMs;
      return { pid, name, computes, working: computes || this.substitutes(member, members) };
    });
  }

  private members(): Map<number, ProcessStatus> {
    return new Map(livingProcesses().flatMap((each) => (each.group === this.group ? [[each.pid, each]] : [])));
  }

  /** It or an ancestor reads a pipe, and none was started with `&`, which bash marks by having it ignore SIGINT. */
  private substitutes(member: ProcessStatus, members: Map<number, ProcessStatus>): boolean {
    const line = new Set([member]);
    for (const { parent } of line) line.add(members.get(parent) ?? member);
    if ([...line].some(({ ignoresInterrupt }) => ignoresInterrupt)) return false;
    return [...line].map(({ pid }) => inputOf(pid)).some((input) => input.startsWith('pipe:') && input !== this.input);
  }
}
