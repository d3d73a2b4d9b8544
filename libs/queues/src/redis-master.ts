/**
 * Finds the one Redis that takes the grid's writes, from any address that leads to it: its own, a replica's, a Sentinel's, or
 * that of any node of a cluster. There, all the grid's keys have one slot, since BullMQ's scripts use several at once.
 */
import { connect as connectPlain, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { AbstractConnector, Redis, type RedisOptions } from 'ioredis';
import { codeOf, GridloomError, invalid, messageOf } from '@gridloom/errors';

interface Address {
  host: string;
  port: number;
}

/** Where a server says that the master is, if not itself; and which others could say so too. */
interface Answer {
  master?: Address;
  others: Address[];
}

const ASK_MS = 2000;
/** A master that is cut off from its Sentinels or its cluster does not know that it has been replaced. */
const FOLLOW_MS = 5000;
const HOPS = 4;
const ELSEWHERE = /^(READONLY|MOVED|ASK|UNBLOCKED|CLUSTERDOWN|MASTERDOWN)\b|against a read only replica/;

const addressOf = (host: unknown, port: unknown): Address => ({ host: String(host), port: Number(port) });
const isSame = (a: Address, b: Address): boolean => a.host === b.host && a.port === b.port;

/** Sentinel gives each server as a list of names and values. */
function fieldsOf(reply: unknown): Record<string, string>[] {
  return (reply as string[][]).map((list) =>
    Object.fromEntries(list.flatMap((name, at) => (at % 2 === 0 ? [[name, list[at + 1] ?? '']] : []))),
  );
}

export class RedisMaster {
  private readonly options: RedisOptions;
  private readonly given: Address;
  private readonly name: string | null;
  private mode = '';
  private current: Address;
  private others: Address[] = [];
  private finding: Promise<Address> | undefined;
  private readonly sockets = new Set<Socket>();

  private constructor(
    url: string,
    private readonly key: string,
  ) {
    // It reads the URL, and connects to nothing.
    const { options } = new Redis(url, { lazyConnect: true });
    this.options = options;
    this.current = this.given = addressOf(options.host, options.port);
    this.name = new URL(url).searchParams.get('master');
  }

  static async find(url: string, key: string): Promise<RedisMaster> {
    if (!URL.canParse(url) || !/^rediss?:$/.test(new URL(url).protocol) || url.includes('#'))
      throw invalid('REDIS_URL must look like redis://:PASSWORD@HOST:6379, with # in a password written as %23');
    const master = new RedisMaster(url, key);
    await master.locate().catch((error: unknown) => {
      throw error instanceof GridloomError ? error : master.unreachable(error);
    });
    if (master.name !== null && master.mode !== 'sentinel')
      throw invalid('REDIS_URL names a master, and is not a Sentinel');
    if (master.options.db && master.mode === 'cluster')
      throw invalid('REDIS_URL names a database, and a cluster has only 0');
    return master;
  }

  /** Of all the grid's keys. */
  get prefix(): string {
    return this.mode === 'cluster' ? `{${this.key}}` : this.key;
  }

  unreachable(cause: unknown): GridloomError {
    return new GridloomError(
      'unreachable',
      `cannot use Redis at ${this.given.host}:${this.given.port}: ${messageOf(cause)}`,
    );
  }

  /** For a client that looks for the master each time that it connects, and connects anew when it is told of another. */
  clientOptions(): Pick<RedisOptions, 'Connector' | 'reconnectOnError'> {
    // A connector that rejects ends its client for good, so it tries the last master instead.
    const locate = (): Promise<Address> => this.locate().catch(() => this.current);
    const open = (address: Address): Socket => this.open(address);
    class Connector extends AbstractConnector {
      constructor() {
        super(ASK_MS);
      }

      async connect(): Promise<Socket> {
        this.connecting = true;
        const address = await locate();
        if (!(this.connecting as boolean)) throw new Error('Connection is closed.');
        return (this.stream = open(address).once('error', (error) => (this.firstError = error)));
      }
    }
    return { Connector, reconnectOnError: ({ message }) => ELSEWHERE.test(message) };
  }

  /** Returns how to stop. */
  follow(): () => void {
    if (this.mode === 'standalone') return () => undefined;
    const timer = setInterval(() => void this.locate().catch(() => undefined), FOLLOW_MS).unref();
    return () => clearInterval(timer);
  }

  private open(address: Address): Socket {
    const { tls, family } = this.options;
    const socket = tls ? connectTls(address) : connectPlain({ ...address, family });
    this.sockets.add(socket);
    return socket.once('close', () => this.sockets.delete(socket));
  }

  private locate(): Promise<Address> {
    return (this.finding ??= this.askAround().finally(() => (this.finding = undefined)));
  }

  private async askAround(): Promise<Address> {
    let failure: unknown;
    for (const first of [this.given, ...this.others]) {
      try {
        const found = await this.walkFrom(first);
        if (!isSame(found, this.current)) for (const socket of this.sockets) socket.destroy();
        return (this.current = found);
      } catch (error) {
        if (codeOf(error) === 'invalid') throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  private async walkFrom(first: Address): Promise<Address> {
    for (let [address, hops] = [first, 0]; hops < HOPS; hops++) {
      const { master, others } = await this.ask(address);
      if (others.length > 0) this.others = others;
      if (!master || this.mode !== 'standalone') return master ?? address;
      address = master;
    }
    throw new Error('it is a replica, and leads to no master');
  }

  private async ask(address: Address): Promise<Answer> {
    const { username, password, tls, family } = this.options;
    const patience = { connectTimeout: ASK_MS, commandTimeout: ASK_MS, disconnectTimeout: 0, retryStrategy: null };
    const bare = { protocol: 2, enableReadyCheck: false, disableClientInfo: true, lazyConnect: true } as const;
    const redis = new Redis({ ...address, tls, family, ...patience, ...bare });
    let cause: Error | undefined;
    redis.on('error', (error) => (cause = error));
    try {
      await redis.connect();
      // A Sentinel may have no password though its master has one. A wrong one shows at the next command.
      if (password)
        cause = await redis.call('AUTH', ...(username ? [username] : []), password).then(
          () => undefined,
          (error: unknown) => error as Error,
        );
      const info = await redis.info().catch((error: unknown) => {
        // A user that may not ask gets the server that was named.
        if (messageOf(error).startsWith('NOPERM')) return '';
        throw error;
      });
      cause = undefined;
      const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
      this.mode ||= field('(?:redis|server)_mode') ?? 'standalone';
      if (this.mode === 'sentinel') return await this.askSentinel(redis);
      if (this.mode === 'cluster') return await this.askCluster(redis, address);
      const isReplica = field('role') === 'slave';
      return { master: isReplica ? addressOf(field('master_host'), field('master_port')) : undefined, others: [] };
    } catch (error) {
      throw cause ?? error;
    } finally {
      redis.disconnect();
    }
  }

  private async askSentinel(redis: Redis): Promise<Answer> {
    const names = fieldsOf(await redis.call('SENTINEL', 'MASTERS')).map(({ name = '' }) => name);
    const name = this.name ?? (names.length === 1 ? names[0] : undefined);
    if (name === undefined || !names.includes(name))
      throw invalid(
        `REDIS_URL is a Sentinel; add ?master=NAME with one of its masters: ${names.join(', ') || 'it has none'}`,
      );
    const [host, port] = (await redis.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name)) as string[];
    const others = fieldsOf(await redis.call('SENTINEL', 'SENTINELS', name)).map(({ ip, port }) => addressOf(ip, port));
    return { master: addressOf(host, port), others };
  }

  private async askCluster(redis: Redis, asked: Address): Promise<Answer> {
    const [slot, ranges] = await Promise.all([redis.cluster('KEYSLOT', this.prefix), redis.cluster('SLOTS')]);
    // A node that knows no address of its own gives none.
    const nodesOf = ([, , ...nodes]: (typeof ranges)[number]): Address[] =>
      nodes.map(([host, port]) => addressOf(host || asked.host, port));
    const own = ranges.find(([first, last]) => first <= slot && slot <= last);
    if (!own) throw new Error("no node of the cluster has the grid's slot");
    return { master: nodesOf(own)[0], others: ranges.flatMap(nodesOf) };
  }
}
