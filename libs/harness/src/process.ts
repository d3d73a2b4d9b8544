import { type ChildProcessWithoutNullStreams, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { Reaper } from '@gridloom/processes';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
/** It has the Python SDK and all that its tests need. */
export const PYTHON = join(ROOT, 'node_modules/.python/bin/python');
export const CLI = join(ROOT, 'dist/lib/cli.js');

export interface RunOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  stdin?: string | Buffer | Readable;
  uid?: number;
  gid?: number;
}

export interface Ended {
  code: number | null;
  stdout: string;
  stderr: string;
}

const reaper = new Reaper('KILL');
const started = new Set<Running>();
const folders: string[] = [];

/** A folder that `cleanUp` removes. */
export function scratch(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'gridloom-test-')));
  folders.push(folder);
  return folder;
}

/** No setting of the developer's may lead a test to their own grid or servers. */
function isolatedEnvironment(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(
    ([name]) => !/^(GRIDLOOM_.*|AWS_.*|DATABASE_URL|REDIS_URL|NODE_OPTIONS|NODE_EXTRA_CA_CERTS)$/.test(name),
  );
  const nowhere = join(tmpdir(), 'gridloom-test-no-home');
  return { ...Object.fromEntries(kept), XDG_DATA_HOME: nowhere, HOME: nowhere, AWS_EC2_METADATA_DISABLED: 'true' };
}

export class Running {
  stdout = '';
  stderr = '';
  readonly pid: number;
  readonly ended: Promise<Ended>;
  private readonly child: ChildProcessWithoutNullStreams;

  constructor(program: string, args: (string | number)[], { env, stdin, ...options }: RunOptions = {}) {
    const child = spawn(program, args.map(String), {
      ...options,
      env: { ...isolatedEnvironment(), ...env },
      detached: true,
    });
    this.child = child;
    this.pid = child.pid ?? 0;
    child.stdin.on('error', () => undefined);
    if (stdin instanceof Readable) stdin.pipe(child.stdin);
    else child.stdin.end(stdin);
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    started.add(this);
    if (child.pid !== undefined) reaper.watch(this.pid);
    this.ended = once(child, 'close').then(() => {
      started.delete(this);
      reaper.forget(this.pid);
      return { code: child.exitCode, stdout: this.stdout, stderr: this.stderr };
    });
  }

  get alive(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Ended> {
    this.signal(signal);
    this.signal('SIGCONT');
    return this.ended;
  }
}

export function gridloom(args: (string | number)[], options?: RunOptions): Running {
  return new Running(process.execPath, [CLI, ...args], options);
}

/** Stops all that was started here, newest first, and removes the scratch folders. */
export async function cleanUp(): Promise<void> {
  for (const running of [...started].reverse()) await running.stop();
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}

/** A process that has exited and only waits to be collected is not alive. */
export function isAlive(pid: number): boolean {
  const state = spawnSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' });
  if (state.error) throw state.error;
  return state.stdout.trim() !== '' && !state.stdout.trim().startsWith('Z');
}

export function isInstalled(program: string): boolean {
  return spawnSync('/bin/sh', ['-c', 'command -v "$1"', 'sh', program]).status === 0;
}

/** A port that is free now, from below the range that the system hands out, so that it stays free. */
export async function freePort(): Promise<number> {
  for (;;) {
    const server = createServer().listen(20_000 + Math.floor(Math.random() * 12_000), '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch {
      continue;
    }
    const { port } = server.address() as AddressInfo;
    await once(server.close(), 'close');
    return port;
  }
}
