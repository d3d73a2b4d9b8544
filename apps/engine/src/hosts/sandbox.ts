/** Runs a program under bubblewrap: no network, no process but itself, and no file but those that it is shown, to read. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Writable } from 'node:stream';
import type { Stdio } from './language.ts';
import { noProcessesFilter } from './seccomp.ts';

const NOBODY = '65534';
const PROBE_MS = 10_000;

export class Sandbox {
  private constructor(
    private readonly filter: Buffer,
    private readonly system: string[],
  ) {}

  /** `system` lists what the program needs. Undefined unless the trial runs: the kernel or a container may forbid it. */
  static async probe(system: () => string[], trial: string[]): Promise<Sandbox | undefined> {
    const filter = process.platform === 'linux' ? noProcessesFilter() : undefined;
    if (!filter) return undefined;
    const sandbox = new Sandbox(filter, system());
    const child = sandbox.spawn(trial, [], {}, ['ignore', 'ignore', 'ignore']);
    const timer = setTimeout(() => child.kill('SIGKILL'), PROBE_MS);
    await once(child, 'exit').catch(() => undefined);
    clearTimeout(timer);
    return child.exitCode === 0 ? sandbox : undefined;
  }

  spawn(argv: string[], visible: string[], env: NodeJS.ProcessEnv, stdio: Stdio): ChildProcess {
    const args = [
      ['--unshare-all', '--unshare-user', '--uid', NOBODY, '--gid', NOBODY, '--cap-drop', 'ALL'],
      ['--die-with-parent', '--new-session', '--hostname', 'sandbox', '--clearenv'],
      // A session's variables may be secrets, and anybody can read a command line.
      ['--args', String(stdio.length + 1)],
      ...[...this.system, ...visible].map((path) => ['--ro-bind-try', path, path]),
      ['--remount-ro', '/', '--chdir', '/', '--seccomp', String(stdio.length), '--', ...argv],
    ];
    const child = spawn('bwrap', args.flat(), {
      stdio: [...stdio, 'pipe', 'pipe'],
      env: { PATH: process.env.PATH },
      detached: true,
    });
    const variables = Object.entries(env).map(([name, value = '']) => `--setenv\0${name}\0${value}\0`);
    [this.filter, variables.join('')].forEach((data, at) =>
      (child.stdio[stdio.length + at] as Writable | undefined)?.on('error', () => undefined).end(data),
    );
    return child;
  }
}
