import type { Runtime } from '@gridloom/proto';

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

export interface HostProgram {
  argv: string[];
  /** Beside those of its launch. */
  env?: NodeJS.ProcessEnv;
  /** What its `setup` message names. */
  path: string;
  /** What it needs to see in a sandbox, besides its folder and its libraries. */
  visible: string[];
}

/** Gives paths in the engine's cache, which hold for as long as the host lives. */
export interface HostFiles {
  file(hash: string): Promise<{ path: string }>;
  unpacked(hash: string): Promise<string>;
  /** `build` is called only if the cache lacks it. It makes the folder at the path that it is given, and returns its size. */
  built(key: string, build: (path: string) => Promise<number>): Promise<string>;
}

/** This engine cannot host a session's functions, and another may. The message follows a number of engines. */
export class Unfit extends Error {}

/** All that differs between the hosts of two languages. */
export interface HostLanguage {
  /** Whether the host itself cuts the middle from a task's long output. */
  capsOutput: boolean;
  /** Fetches and lays out what a host needs. Rejects with the cause. */
  furnish(runtime: Runtime, launch: HostLaunch, files: HostFiles): Promise<HostProgram>;
  /** The line of a dead host's stderr that says why it died. */
  causeOfDeath(stderr: string): string | undefined;
}

export type Stdio = ('ignore' | 'pipe' | number)[];

/** What a program that is linked to the system's libraries needs to see. */
export const SYSTEM_LIBRARIES = ['/lib', '/lib64', '/usr/lib', '/usr/lib64', '/usr/local/lib'];
