/** Environments that uv builds from a session's requirements. */
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { lstat, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Reaper } from '@gridloom/processes';
import { findProgram } from '../../system/programs.ts';
import { TASK_ENVIRONMENT } from '../../tasks/environment.ts';
import type { HostFiles } from '../language.ts';
import type { Interpreter } from './interpreters.ts';

export interface Wanted {
  interpreter: Interpreter;
  requirements: string[];
  /** The session's variables. Those for uv count, such as the URL of an index. */
  env: Record<string, string>;
  /** If so, nothing is built from source, since that would run its code outside the sandbox. */
  sandboxed: boolean;
}

const COMPLAINT_LENGTH = 3000;
/** A scheduler tries a setup three times, and one failure will do for all. */
const FAILURE_MS = 5000;

async function bytesIn(folder: string): Promise<number> {
  let bytes = 0;
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    bytes += entry.isDirectory() ? await bytesIn(path) : (await lstat(path)).size;
  }
  return bytes;
}

export class Environments {
  private readonly failures = new Map<string, Error>();

  /** `uv` is its path, if it is not to be looked for. */
  constructor(
    private readonly reaper: Reaper,
    private readonly uv: string | undefined,
  ) {}

  /** Returns its folder. */
  async take(wanted: Wanted, files: HostFiles): Promise<string> {
    const { interpreter, requirements, sandboxed } = wanted;
    const settings = Object.entries(wanted.env).filter(([name]) => name.startsWith('UV_'));
    const parts = [interpreter.base, interpreter.version, requirements, settings.sort(), sandboxed];
    const key = createHash('sha256').update(JSON.stringify(parts)).digest('hex');
    const failure = this.failures.get(key);
    if (failure) throw failure;
    return files.built(key, (path) =>
      this.build(path, wanted, { ...TASK_ENVIRONMENT, ...Object.fromEntries(settings) }).catch((error: unknown) => {
        this.failures.set(key, error as Error);
        setTimeout(() => this.failures.delete(key), FAILURE_MS).unref();
        throw error;
      }),
    );
  }

  private async build(path: string, wanted: Wanted, env: NodeJS.ProcessEnv): Promise<number> {
    const { interpreter, requirements, sandboxed } = wanted;
    const uv =
      this.uv ?? findProgram('uv', TASK_ENVIRONMENT.PATH) ?? findProgram('uv', dirname(interpreter.executable));
    if (uv === undefined) throw new Error('its requirements need uv, which is not on the PATH of this engine');
    const common = ['--quiet', '--no-cache', '--no-python-downloads', '--color', 'never'];
    const cwd = dirname(path);
    const create = ['venv', '--no-project', '--relocatable', '--python', interpreter.executable, path];
    await this.run(uv, [...common, ...create], { cwd, env }, '');
    const install = ['pip', 'install', '--python', path, ...(sandboxed ? ['--no-build'] : []), '--requirement', '-'];
    // A requirement's URL may hold a password, and anybody can read a command line.
    await this.run(uv, [...common, ...install], { cwd, env }, requirements.join('\n'));
    return bytesIn(path);
  }

  private async run(uv: string, args: string[], place: { cwd: string; env: NodeJS.ProcessEnv }, stdin: string) {
    const child = spawn(uv, args, { ...place, stdio: ['pipe', 'ignore', 'pipe'], detached: true });
    let complaint = '';
    child.stderr.on('data', (data: Buffer) => (complaint = (complaint + data.toString()).slice(-COMPLAINT_LENGTH)));
    child.stdin.on('error', () => undefined).end(stdin);
    const { pid } = child;
    if (pid !== undefined) this.reaper.watch(pid);
    await once(child, 'close').finally(() => pid !== undefined && this.reaper.forget(pid));
    const words = complaint.replace(/(:\/\/[^/\s:@]*):[^/\s@]*@/g, '$1:****@').replace(/[\s×╰─▶│├]+/g, ' ');
    if (child.exitCode !== 0) throw new Error(`its requirements could not be installed: ${words.trim()}`);
  }
}
