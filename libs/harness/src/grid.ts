import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { PlainProperties } from '@gridloom/proto';
import type { ConnectionFile } from '@gridloom/rpc';
import { type Ended, gridloom, type Running, type RunOptions, scratch } from './process.ts';
import { until } from './waiting.ts';

export interface GridOptions extends RunOptions {
  brokers?: number;
  engines?: number;
  slots?: number;
  data?: string;
}

export interface EngineOptions extends RunOptions {
  slots?: number;
  pool?: string;
  join?: string;
  grace?: string;
  properties?: PlainProperties;
}

export interface Answer<Body> {
  status: number;
  type: string;
  body: Body;
}

export async function untilItSays(process: Running, text: string, timeoutMs?: number): Promise<void> {
  await until(() => process.stderr.includes(text) || !process.alive, timeoutMs);
  if (!process.alive) throw new Error(`it ended at its start: ${(await process.ended).stderr}`);
}

/** A grid under `gridloom up`. */
export class TestGrid {
  private constructor(
    readonly data: string,
    readonly up: Running,
  ) {}

  static async start({
    brokers = 1,
    engines = 1,
    slots = 2,
    data = scratch(),
    ...options
  }: GridOptions = {}): Promise<TestGrid> {
    const up = gridloom(
      ['up', '--data', data, '--port', 0, '--brokers', brokers, '--engines', engines, '--slots', slots],
      options,
    );
    await untilItSays(up, 'The grid is ready');
    return new TestGrid(data, up);
  }

  /** As it is now: it changes when a child is restarted. */
  get connection(): ConnectionFile {
    return JSON.parse(readFileSync(join(this.data, 'connection.json'), 'utf8')) as ConnectionFile;
  }

  /** Of the embedded Postgres. */
  get databaseUrl(): string {
    const { postgresPassword } = JSON.parse(readFileSync(join(this.data, 'secrets.json'), 'utf8')) as Record<
      string,
      string
    >;
    const port = readFileSync(join(this.data, 'postgres', 'postmaster.pid'), 'utf8').split('\n')[3];
    return `postgres://gridloom:${postgresPassword ?? ''}@127.0.0.1:${port ?? ''}/postgres`;
  }

  start(args: (string | number)[], options: RunOptions = {}): Running {
    return gridloom(args, { ...options, env: { GRIDLOOM_DATA: this.data, ...options.env } });
  }

  cli(args: (string | number)[], options?: RunOptions): Promise<Ended> {
    return this.start(args, options).ended;
  }

  /** Runs a command with `--json`, which must succeed. */
  async json<Value>(...args: (string | number)[]): Promise<Value> {
    const { code, stdout, stderr } = await this.cli([...args, '--json']);
    if (code !== 0) throw new Error(`gridloom ${args.join(' ')} exited with ${String(code)}: ${stderr}`);
    return JSON.parse(stdout) as Value;
  }

  async rest<Body>(method: string, path: string, body?: unknown): Promise<Answer<Body>> {
    const { manager, token } = this.connection;
    const response = await fetch(`${manager}/api/v1${path}`, {
      method,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: typeof body === 'string' || body === undefined ? body : JSON.stringify(body),
    });
    const text = await response.text();
    return {
      status: response.status,
      type: response.headers.get('content-type') ?? '',
      body: (text && JSON.parse(text)) as Body,
    };
  }

  async setPool(name: string, settings: object): Promise<void> {
    const { status, body } = await this.rest('PATCH', `/pools/${name}`, settings);
    if (status !== 200) throw new Error(`the settings were refused: ${JSON.stringify(body)}`);
  }

  /** Resolves once the engine has joined. */
  async addEngine(
    name: string,
    { slots = 1, pool = 'default', join, grace = '0s', properties = {}, ...options }: EngineOptions = {},
  ): Promise<Running> {
    const args = [
      'engine',
      '--name',
      name,
      '--slots',
      slots,
      '--pool',
      pool,
      '--grace',
      grace,
      '--join-timeout',
      '60s',
      '--cache',
      scratch(),
    ];
    if (join !== undefined) args.push('--join', join);
    for (const [key, value] of Object.entries(properties)) args.push('--property', `${key}=${String(value)}`);
    const engine = this.start(args, { ...options, env: { GRIDLOOM_TOKEN: this.connection.token, ...options.env } });
    await untilItSays(engine, 'the engine is ready');
    return engine;
  }

  /** The place among `connection.brokers` of the broker that schedules a pool. */
  async schedulerOf(pool = 'default'): Promise<number> {
    const address = await until(
      async () => (await this.rest<{ scheduler: string | null }>('GET', `/pools/${pool}`)).body.scheduler,
    );
    return this.connection.brokers.indexOf(address);
  }

  stop(): Promise<Ended> {
    return this.up.stop();
  }
}
