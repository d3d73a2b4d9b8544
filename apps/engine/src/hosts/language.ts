import type { ChildProcess } from 'node:child_process';
import type { ToHost } from './protocol.ts';

export interface HostLaunch {
  /** The host's own folder; and by name, those of its libraries. */
  folder: string;
  libraries: Map<string, string>;
  cwd: string | undefined;
  env: NodeJS.ProcessEnv;
  sandboxed: boolean;
  /** The session's `hostMemoryLimit`, or 0. */
  memoryLimitBytes: number;
}

export type Stdio = ('ignore' | 'pipe' | number)[];

/** All that differs between the hosts of two languages. The engine starts a host and speaks to it only through this. */
export interface HostLanguage {
  /** Lays out a host's folder, and returns the path that it is to load. `entry` is a library's name and a path in it. */
  furnish(launch: HostLaunch, module: string | undefined, entry: string): string;
  /** The process must lead a process group of its own. */
  spawn(launch: HostLaunch, stdio: Stdio): ChildProcess;
  encode(message: ToHost): Buffer;
  decode(body: Buffer): unknown;
  /** The line of a dead host's stderr that says why it died. */
  causeOfDeath(stderr: string): string | undefined;
}
