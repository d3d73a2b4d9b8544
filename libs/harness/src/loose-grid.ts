/** A grid whose parts are started one by one, and that nothing mends. Each service is reached, and reaches its stores, through proxies. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import pg from 'pg';
import { EmbeddedPostgres } from '@gridloom/postgres';
import { untilItSays } from './grid.ts';
import { freePort, gridloom, type Running, scratch } from './process.ts';
import { Proxy } from './proxy.ts';
import { startRedis } from './redis.ts';
import { treeOf } from './system.ts';

export interface Part {
  readonly name: string;
  /** Of the process that it has now. */
  readonly pid: number;
  /** All the ways to and from it. */
  readonly proxies: Proxy[];
  start(): Promise<void>;
  kill(): Promise<void>;
  /** Returns how to wake it. */
  freeze(): () => void;
}

function signalAll(pids: number[], signal: NodeJS.Signals): void {
  for (const pid of pids) {
    try {
      process.kill(pid, signal);
    } catch {
      // It has ended meanwhile.
    }
  }
}

function freezeAll(pids: number[]): () => void {
  signalAll(pids, 'SIGSTOP');
  return () => signalAll(pids, 'SIGCONT');
}

export class ProcessPart implements Part {
  running: Running | undefined;
  /** Where others reach it by gRPC, and its own HTTP port. */
  address = '';
  http = '';
  grpcPort = 0;

  constructor(
    readonly name: string,
    readonly proxies: Proxy[],
    private readonly launch: () => Promise<Running>,
  ) {}

  get pid(): number {
    return this.running?.pid ?? 0;
  }

  async start(): Promise<void> {
    this.running = await this.launch();
  }

  async kill(): Promise<void> {
    await this.running?.stop('SIGKILL');
  }

  freeze(): () => void {
    return freezeAll(this.running?.alive ? [this.pid] : []);
  }
}

class PostgresPart implements Part {
  readonly name = 'postgres';
  readonly proxies: Proxy[] = [];
  readonly server = new EmbeddedPostgres(scratch(), randomBytes(8).toString('hex'));

  get pid(): number {
    return this.server.process?.pid ?? 0;
  }

  start(): Promise<void> {
    return this.server.start();
  }

  async kill(): Promise<void> {
    const { process } = this.server;
    if (process?.exitCode !== null || process.signalCode) return;
    signalAll(treeOf(this.pid), 'SIGKILL');
    await once(process, 'exit');
  }

  freeze(): () => void {
    return freezeAll(treeOf(this.pid));
  }
}

export interface LooseOptions {
  redis?: boolean;
  /** For all its services. */
  env?: NodeJS.ProcessEnv;
}

export class LooseGrid {
  readonly token = randomBytes(16).toString('hex');
  readonly postgres = new PostgresPart();
  redis: ProcessPart | undefined;
  readonly managers: ProcessPart[] = [];
  readonly brokers: ProcessPart[] = [];
  readonly engines: ProcessPart[] = [];

  private constructor(private readonly env: NodeJS.ProcessEnv) {}

  /** With its stores, and no service yet. */
  static async start({ redis = false, env = {} }: LooseOptions = {}): Promise<LooseGrid> {
    const grid = new LooseGrid(env);
    if (redis) {
      const port = await freePort();
      // It comes back empty each time.
      grid.redis = Object.assign(new ProcessPart('redis', [], async () => (await startRedis(port)).process), {
        grpcPort: port,
      });
    }
    await Promise.all([grid.postgres.start(), grid.redis?.start()]);
    const { code, stderr } = await gridloom(['migrate'], { env: { DATABASE_URL: grid.postgres.server.url } }).ended;
    if (code !== 0) throw new Error(stderr);
    return grid;
  }

  /** For `connect`. */
  get location(): { broker: string; token: string } {
    return { broker: this.brokers.map(({ address }) => address).join(), token: this.token };
  }

  /** On a connection of its own, past every proxy. */
  async sql<Row extends object>(text: string): Promise<Row[]> {
    const client = new pg.Client({ connectionString: this.postgres.server.url, connectionTimeoutMillis: 2000 }).on(
      'error',
      () => undefined,
    );
    await client.connect();
    return (await client.query<Row>(text).finally(() => client.end())).rows;
  }

  async scheduler(): Promise<ProcessPart | undefined> {
    const [row] = await this.sql<{ address: string }>(
      "SELECT address FROM pools p JOIN brokers b ON b.id = p.holder WHERE name = 'default'",
    );
    return this.brokers.find(({ address }) => address === row?.address);
  }

  async addService(kind: 'manager' | 'broker', env: NodeJS.ProcessEnv = {}): Promise<ProcessPart> {
    const [grpcPort, httpPort] = [await freePort(), await freePort()];
    const database = new URL(this.postgres.server.url);
    const [front, toPostgres] = [await Proxy.to(grpcPort), await Proxy.to(Number(database.port))];
    const toRedis = this.redis && (await Proxy.to(this.redis.grpcPort));
    database.port = String(toPostgres.port);
    this.postgres.proxies.push(toPostgres);
    if (toRedis) this.redis?.proxies.push(toRedis);

    const ports =
      kind === 'broker'
        ? ['--port', grpcPort, '--http-port', httpPort, '--advertise', front.address]
        : ['--port', httpPort, '--join-port', grpcPort];
    const stores = { DATABASE_URL: database.href, REDIS_URL: toRedis && `redis://${toRedis.address}` };
    const parts = this[`${kind}s`];
    const part = this.part(
      `${kind}-${parts.length + 1}`,
      [front, toPostgres, ...(toRedis ? [toRedis] : [])],
      [kind, ...ports, '--wait', '10m'],
      { ...stores, ...env },
    );
    parts.push(Object.assign(part, { grpcPort, address: front.address, http: `http://127.0.0.1:${httpPort}` }));
    await part.start();
    return part;
  }

  /** It joins at these managers or brokers, by ways of its own. */
  async addEngine(
    name: string,
    at: ProcessPart[],
    flags: (string | number)[] = [],
    env: NodeJS.ProcessEnv = {},
  ): Promise<ProcessPart> {
    const proxies = await Promise.all(at.map(({ address }) => Proxy.to(Number(address.split(':')[1]))));
    const join = proxies.map(({ address }) => address).join();
    const part = this.part(
      name,
      proxies,
      [
        'engine',
        '--name',
        name,
        '--join',
        join,
        '--join-timeout',
        '10m',
        '--cache',
        scratch(),
        '--grace',
        '0s',
        '--slots',
        1,
        ...flags,
      ],
      env,
    );
    this.engines.push(part);
    await part.start();
    return part;
  }

  async stop(): Promise<void> {
    for (const parts of [this.engines, [...this.managers, ...this.brokers]])
      await Promise.all(parts.map(async ({ running }) => running?.stop()));
    await Promise.all([this.redis?.running?.stop(), this.postgres.server.stop()]);
    for (const { proxies } of [...this.engines, ...this.managers, ...this.brokers])
      for (const proxy of proxies) proxy.close();
  }

  private part(name: string, proxies: Proxy[], args: (string | number)[], env: NodeJS.ProcessEnv): ProcessPart {
    const part: ProcessPart = new ProcessPart(name, proxies, async () => {
      const running = (part.running = gridloom(args, { env: { GRIDLOOM_TOKEN: this.token, ...this.env, ...env } }));
      await untilItSays(running, ' is ready', 600_000);
      return running;
    });
    return part;
  }
}
