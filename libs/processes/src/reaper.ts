import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';

/** It reads `+ ID` and `- ID` lines until its input ends, which the system sees to however its parent dies. An id is a group's or a mark. */
const SCRIPT = `
trap '' HUP INT TERM
groups=' ' marks=
while read -r change id; do
  case $change$groups in
    +*) groups="$groups$id " ;;
    -*" $id "*) groups="\${groups%% $id *} \${groups#* $id }" ;;
  esac
done
for id in $groups; do
  case $id in
    *=*) marks="$marks -e $id" ;;
    *) kill -s "$1" -- "-$id" 2>/dev/null ;;
  esac
done
[ -z "$marks" ] || for pass in 1 2; do
  sleep 0.2
  for file in $(grep -lsxzF $marks /proc/[0-9]*/environ); do
    id=\${file#/proc/} id=\${id%/*}
    kill -s "$1" -- "-$id" "$id" 2>/dev/null
  done
done
[ -z "$2" ] || /bin/rm -rf -- "$2"`;

type Mark = Record<'GRIDLOOM_PROCESS', string>;

const idOf = (group: number | Mark): string =>
  typeof group === 'number' ? String(group) : `GRIDLOOM_PROCESS=${group.GRIDLOOM_PROCESS}`;

/** Sends a signal to a process group, which may be gone already. */
export function signalGroup(id: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-id, signal);
  } catch {
    // Nothing is left of it.
  }
}

/**
 * Sees that process groups do not outlive this process, even if it is killed with SIGKILL. A child cannot do that
 * for itself, since it may be blocked, or be any program at all; so a small shell waits beside them.
 */
export class Reaper {
  private readonly groups = new Set<string>();
  private folder = '';
  private shell: ChildProcessByStdio<Writable, null, null> | undefined;

  constructor(private readonly signal: 'KILL' | 'INT' | 'TERM') {}

  /** The folder is removed after the groups have been signalled. Call it before any is watched. */
  removeAtEnd(folder: string): void {
    this.folder = folder;
    this.start();
  }

  /**
   * Call before a child is started, and give it the variable that this returns. If this process dies before it can
   * say `watch`, the child is found by that variable, on Linux. Afterwards, `forget` it.
   */
  expect(): Mark {
    const mark = { GRIDLOOM_PROCESS: randomUUID() };
    this.watch(mark);
    return mark;
  }

  watch(group: number | Mark): void {
    this.groups.add(idOf(group));
    if (this.shell) this.shell.stdin.write(`+ ${idOf(group)}\n`);
    else this.start();
  }

  forget(group: number | Mark): void {
    if (this.groups.delete(idOf(group))) this.shell?.stdin.write(`- ${idOf(group)}\n`);
  }

  private start(): void {
    const shell = spawn('/bin/sh', ['-c', SCRIPT, 'gridloom-reaper', this.signal, this.folder], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
      env: {},
    });
    this.shell = shell;
    shell.unref();
    (shell.stdin as Socket).unref();
    shell.stdin.on('error', () => undefined);
    shell.on('error', () => (this.shell = undefined));
    shell.on('exit', () => {
      this.shell = undefined;
      if (this.groups.size > 0) this.start();
    });
    shell.stdin.write([...this.groups].map((id) => `+ ${id}\n`).join(''));
  }
}
