import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chownSync,
  closeSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { GridloomError, messageOf } from '@gridloom/errors';
import { Reaper } from '@gridloom/processes';
import { type Account, postgresAccount, postgresBinaries } from './binaries.ts';

const USER = 'gridloom';
/** An earlier Postgres on the same data may still be shutting down, or may have left its port for a moment. */
const START_PATIENCE_MS = 10_000;
const PASSING_FAULTS = /lock file .* already exists|pre-existing shared memory|could not bind|could not create any TCP/;
const STOP_PATIENCE_MS = 20_000;

/** `fsync` and `synchronous_commit` keep their defaults, which are on. */
const SETTINGS = [
  'listen_addresses=127.0.0.1',
  'unix_socket_directories=',
  'max_connections=300',
  'max_wal_size=2GB',
  'wal_buffers=16MB',
];

/** Left alone, glibc gives each megabyte back to the system after each statement, and has to fault it in again. */
const ENVIRONMENT = { LC_ALL: 'C', MALLOC_MMAP_THRESHOLD_: String(2 ** 24), MALLOC_TRIM_THRESHOLD_: String(2 ** 24) };

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await once(server.close(), 'close');
  return port;
}

/** The Postgres that a local grid brings along. */
export class EmbeddedPostgres {
  readonly label = 'Postgres';
  process: ChildProcess | undefined;
  private port = 0;
  private readonly account: Account;
  private readonly binaries: string;
  private readonly data: string;
  /** SIGINT is Postgres's fast and clean shutdown. */
  private readonly reaper = new Reaper('INT');

  constructor(
    private readonly folder: string,
    private readonly password: string,
    /** Disposable data is never opened after this process ends, so nothing is gained by syncing it. */
    private readonly options = { disposable: false },
  ) {
    this.data = join(folder, 'postgres');
    // Data that root once lent to an account stays with that account.
    const owner = statSync(this.data, { throwIfNoEntry: false });
    this.account =
      process.getuid?.() === 0 && owner && owner.uid !== 0 ? { uid: owner.uid, gid: owner.gid } : postgresAccount();
    this.binaries = postgresBinaries(this.account);
  }

  get url(): string {
    return `postgres://${USER}:${this.password}@127.0.0.1:${this.port}/postgres`;
  }

  async start(): Promise<void> {
    await this.prepareData();
    const first = this.port === 0;
    for (const deadlineMs = performance.now() + START_PATIENCE_MS; ; await sleep(200)) {
      if (first) this.port = await freePort();
      const fault = await this.launch();
      if (fault === undefined) return;
      if (!PASSING_FAULTS.test(fault) || performance.now() > deadlineMs) {
        throw new GridloomError('conflict', `Postgres did not start: ${fault}`);
      }
    }
  }

  async stop(): Promise<void> {
    const child = this.process;
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    child.kill(this.options.disposable ? 'SIGQUIT' : 'SIGINT');
    const timer = setTimeout(() => child.kill('SIGQUIT'), STOP_PATIENCE_MS);
    await once(child, 'exit');
    clearTimeout(timer);
  }

  /**
   * The lent account may be unable to reach the data by its path, as under /root. It can through its own working
   * directory, which is entered before root is given up.
   */
  private inside(data: string): { path: string; options: Account & { cwd: string; env: NodeJS.ProcessEnv } } {
    const path = this.account.uid !== undefined && process.platform === 'linux' ? '/proc/self/cwd' : data;
    return { path, options: { ...this.account, cwd: data, env: ENVIRONMENT } };
  }

  private lend(path: string): void {
    if (this.account.uid !== undefined) chownSync(path, this.account.uid, this.account.gid ?? -1);
  }

  private async prepareData(): Promise<void> {
    if (existsSync(this.data)) {
      // Root may have copied or restored the folder.
      const { uid, gid } = this.account;
      if (uid !== undefined && statSync(this.data).uid !== uid)
        await promisify(execFile)('chown', ['-R', `${uid}:${gid ?? ''}`, this.data]);
      return;
    }
    const draft = `${this.data}.new`;
    rmSync(draft, { recursive: true, force: true });
    mkdirSync(draft, { mode: 0o700 });
    const secrets = mkdtempSync('/tmp/gridloom-');
    const passwordFile = join(secrets, 'password');
    try {
      writeFileSync(passwordFile, this.password, { mode: 0o600 });
      [passwordFile, secrets, draft].forEach((path) => this.lend(path));
      const { path, options } = this.inside(draft);
      const flags = [
        `--pgdata=${path}`,
        `--username=${USER}`,
        `--pwfile=${passwordFile}`,
        '--auth=scram-sha-256',
        '--encoding=UTF8',
        '--no-locale',
        ...(this.options.disposable ? ['--no-sync'] : []),
      ];
      await promisify(execFile)(join(this.binaries, 'initdb'), flags, options);
      renameSync(draft, this.data);
    } catch (error) {
      throw new GridloomError(
        'conflict',
        `Postgres could not create its data: ${/error: (.*)/.exec(messageOf(error))?.[1] ?? messageOf(error)}`,
      );
    } finally {
      rmSync(secrets, { recursive: true, force: true });
    }
  }

  /** Resolves with undefined once it takes connections, or with why it exited. */
  private async launch(): Promise<string | undefined> {
    const logPath = join(this.folder, 'postgres.log');
    if (existsSync(logPath)) renameSync(logPath, `${logPath}.old`);
    const log = openSync(logPath, 'a', 0o600);
    const { path, options } = this.inside(this.data);
    const settings = this.options.disposable ? [...SETTINGS, 'fsync=off'] : SETTINGS;
    const flags = ['-D', path, '-p', String(this.port), ...settings.flatMap((setting) => ['-c', setting])];
    const child = spawn(join(this.binaries, 'postgres'), flags, {
      ...options,
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    await once(child, 'spawn');
    const pid = child.pid as number;
    this.process = child;
    this.reaper.watch(pid);
    child.once('exit', () => this.reaper.forget(pid));

    for (; child.exitCode === null && child.signalCode === null; await sleep(15))
      if (this.isReady(pid)) return undefined;
    const faults = readFileSync(logPath, 'utf8').match(/(?<=(FATAL|PANIC): +).*/g);
    return faults?.at(-1) ?? `see ${logPath}`;
  }

  /** Postgres says so on the eighth line of its pid file, which is what `pg_ctl` reads too. */
  private isReady(pid: number): boolean {
    try {
      const lines = readFileSync(join(this.data, 'postmaster.pid'), 'utf8').split('\n');
      return lines[0] === String(pid) && lines[7]?.trim() === 'ready';
    } catch {
      return false;
    }
  }
}
