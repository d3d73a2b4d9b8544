/** Peers that are written in Python: where their packages come from, and how they are kept from the network. */
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { ROOT, Running, type RunOptions, scratch, until } from '@gridloom/harness';

const REQUIREMENTS = fileURLToPath(new URL('requirements.txt', import.meta.url));
const VIRTUALENV = join(ROOT, 'node_modules/.peers');
const INSTALLED = join(VIRTUALENV, 'requirements.txt');
const ANSWER_MS = 600_000;

export const PYTHON = join(VIRTUALENV, 'bin/python');

/** A network that has only loopback, and process ids of its own, so that all of a peer ends with its first process. */
const UNSHARE = [
  ...(process.getuid?.() === 0 ? [] : ['--map-root-user']),
  ...['--net', '--pid', '--mount-proc', '--fork', '--kill-child'],
  ...['sh', '-c', 'PATH="$PATH:/usr/sbin" ip link set lo up && exec "$@"', 'sh'],
];

const NO_TELEMETRY = { RAY_USAGE_STATS_ENABLED: '0', DO_NOT_TRACK: '1' };

function failureOf(program: string, args: string[]): string | undefined {
  const { status, error, stderr } = spawnSync(program, args, { encoding: 'utf8' });
  if (status === 0) return undefined;
  return error?.message ?? stderr.trim().split('\n').at(-1) ?? '';
}

/** Installs the peers if they are not as pinned. Returns why they cannot run here, if they cannot. */
export function preparePythonPeers(): string | undefined {
  const unshared = failureOf('unshare', [...UNSHARE, 'true']);
  if (unshared !== undefined) return `no network namespace could be made: ${unshared}`;
  const wanted = readFileSync(REQUIREMENTS, 'utf8');
  if (existsSync(INSTALLED) && readFileSync(INSTALLED, 'utf8') === wanted) return undefined;
  console.error(`Installing the Python peers in ${VIRTUALENV}`);
  const failure =
    failureOf('python3', ['-m', 'venv', VIRTUALENV]) ??
    failureOf(PYTHON, ['-m', 'pip', 'install', '--quiet', '--requirement', REQUIREMENTS]);
  if (failure !== undefined) return `the Python peers could not be installed: ${failure}`;
  writeFileSync(INSTALLED, wanted);
  return undefined;
}

/** A script that answers each line of JSON with one, and ends with its input. Call `preparePythonPeers` first. */
export class PythonPeer {
  private readonly stdin = new PassThrough();
  private readonly running: Running;

  constructor(
    private readonly script: URL,
    env: RunOptions['env'] = {},
    /** A client of a grid needs this machine's loopback. */
    network: 'its own' | 'shared' = 'its own',
  ) {
    const folder = scratch();
    const [program, args] = network === 'shared' ? [PYTHON, []] : ['unshare', [...UNSHARE, PYTHON]];
    this.running = new Running(program, [...args, fileURLToPath(script)], {
      stdin: this.stdin,
      cwd: folder,
      env: { HOME: folder, TMPDIR: folder, ...NO_TELEMETRY, ...env },
    });
  }

  async ask<Answer>(question: unknown): Promise<Answer> {
    const { running } = this;
    running.stdout = '';
    this.stdin.write(`${JSON.stringify(question)}\n`);
    await until(() => running.stdout.endsWith('\n') || !running.alive, ANSWER_MS);
    if (!running.alive) throw new Error(`${fileURLToPath(this.script)} has exited: ${(await running.ended).stderr}`);
    return JSON.parse(running.stdout) as Answer;
  }

  async close(): Promise<void> {
    this.stdin.end();
    await this.running.ended;
  }
}
