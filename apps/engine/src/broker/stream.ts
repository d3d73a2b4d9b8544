import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { codeOf, GridloomError, messageOf } from '@gridloom/errors';
import {
  encodeProperties,
  ENGINE_FEATURES,
  ENGINE_SERVICE,
  HEARTBEAT_MS,
  type Hello,
  LoginServiceService,
  packAttempts,
  type WorkRequest,
  type WorkResponse,
} from '@gridloom/proto';
import { dial, type Endpoint, fromServiceError, isServiceError, unary } from '@gridloom/rpc';
import { type Log, throttledWarning } from '@gridloom/telemetry';
import type { Cache } from '../cache/cache.ts';
import type { Reports } from '../reports/reports.ts';
import { type Dispatcher, matcherFor } from '../slots/dispatcher.ts';
import type { Properties } from '../system/properties.ts';

export interface JoinConfig {
  /** Where to log in. */
  locate: () => Promise<Endpoint>;
  /** Without one, the engine takes its host's name, with a number added if that is taken. */
  name: string | undefined;
  pool: string;
  slots: number;
  /** After how many tasks its group drains, or 0. */
  groupTaskLimit: number;
  /** How long the first login keeps trying. */
  joinTimeoutMs: number;
}

export interface StreamParts {
  dispatcher: Dispatcher;
  reports: Reports;
  cache: Cache;
  properties: Properties;
  log: Log;
}

/** With no word from the scheduler for this many heartbeats, another broker is tried. It is well within the lease. */
const SILENT_HEARTBEATS = 3;
/** A broker that is frozen or cut off is left about when its pool's lease has gone to another. */
const PINGS = { 'grpc.keepalive_time_ms': 1500, 'grpc.keepalive_timeout_ms': 2000 };
const LOGIN_DEADLINE_MS = 2000;
const RETRY_MS = { first: 25, most: 1000 };
/** A name may be held by an engine that has died unnoticed, so a clash is final only once its lease must have ended. */
const NAME_PATIENCE_MS = 20_000;
const PROPERTIES_PERIOD_MS = 10_000;
const GOODBYE_MS = 500;

/** The engine's one stream to a broker, made again for as long as the engine runs. */
export class BrokerStream {
  welcomed = false;
  private readonly instance = randomUUID();
  private connections = 0;
  private logins = 0;
  private known: Endpoint = { addresses: [], token: '' };
  private current = '';
  private readonly stopping = new AbortController();
  private running: Promise<void> = Promise.resolve();
  private clashes = 0;
  private readonly warn: (cause: string) => void;

  constructor(
    private readonly config: JoinConfig,
    private readonly parts: StreamParts,
  ) {
    parts.dispatcher.name = config.name ?? hostname();
    this.warn = throttledWarning(parts.log, 'out of touch with the grid; tasks go on, and their results are kept');
  }

  /** The brokers that it knows of, its own first. */
  brokers(): Endpoint {
    return { ...this.known, addresses: [...new Set([this.current, ...this.known.addresses])] };
  }

  /** Resolves at the first welcome. Until then, an error that waiting will not mend rejects it. */
  start(): Promise<void> {
    const { properties, reports } = this.parts;
    setInterval(() => {
      if (this.welcomed && properties.refresh(this.parts.dispatcher.hosts.size))
        reports.announce((report) => (report.properties = encodeProperties(properties.all)));
    }, PROPERTIES_PERIOD_MS).unref();
    return new Promise((resolve, reject) => {
      this.running = this.keepConnected(resolve).catch(reject);
    });
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  private async keepConnected(onJoined: () => void): Promise<void> {
    const startedMs = performance.now();
    const { signal } = this.stopping;
    const state = { joined: false, failures: 0 };
    const onWelcome = (): void => {
      if (state.joined) this.parts.log.info({ broker: this.current }, 'connected again');
      Object.assign(state, { joined: true, failures: 0 });
      onJoined();
    };
    for (let stay = false; ;) {
      try {
        if (!stay) await this.chooseBroker(state.failures > 0);
        stay = false;
        await this.work(onWelcome);
      } catch (error) {
        stay = error instanceof SchedulerChangedError;
        if (!state.joined) this.giveUpIfHopeless(error, performance.now() - startedMs);
        else if (state.failures > 1) this.warn(messageOf(error));
      }
      const delayMs = Math.min(RETRY_MS.first * 2 ** state.failures++, RETRY_MS.most);
      await sleep(delayMs * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => undefined);
      if (signal.aborted) return;
    }
  }

  /** The least loaded comes first, but not if it is the one that has just failed. */
  private async chooseBroker(afterFailure: boolean): Promise<void> {
    await this.login();
    const { addresses } = this.known;
    const next = afterFailure ? addresses.indexOf(this.current) + 1 : 0;
    this.current = addresses[next % addresses.length] ?? '';
  }

  private giveUpIfHopeless(error: unknown, waitedMs: number): void {
    if (this.stopping.signal.aborted) return;
    if (error instanceof NameTakenError) {
      if (this.config.name === undefined) this.parts.dispatcher.name = `${hostname()}-${++this.clashes + 1}`;
      else if (waitedMs > NAME_PATIENCE_MS) throw error;
      else if (this.clashes++ === 0) this.parts.log.warn(`${error.message}; waiting in case it has died`);
      return;
    }
    if (codeOf(error) !== 'unreachable' && codeOf(error) !== 'rate-limited') throw error;
    if (this.known.addresses.length === 0 && waitedMs >= this.config.joinTimeoutMs) throw error;
    if (waitedMs > NAME_PATIENCE_MS) this.warn(messageOf(error));
  }

  /** Once it has logged in, an engine can do without the manager: it falls back on the brokers that it knew. */
  private async login(): Promise<void> {
    let failure: unknown;
    try {
      const endpoint = await this.config.locate();
      const { addresses } = endpoint;
      // The broker that it has just lost is tried last.
      if (addresses.includes(this.current)) this.logins = addresses.indexOf(this.current) + 1;
      for (const _ of addresses) {
        const address = addresses[this.logins++ % addresses.length] ?? '';
        try {
          return await this.loginAt(address, endpoint);
        } catch (error) {
          failure = isServiceError(error) ? fromServiceError(error, address) : error;
        }
      }
    } catch (error) {
      failure = error;
    }
    if (this.known.addresses.length === 0) throw failure;
  }

  private async loginAt(address: string, endpoint: Endpoint): Promise<void> {
    const line = dial(address, endpoint);
    const request = { name: this.parts.dispatcher.name, pool: this.config.pool };
    const stop = AbortSignal.any([this.stopping.signal]);
    const { brokers, here } = await unary(line, LoginServiceService.login, request, stop, LOGIN_DEADLINE_MS).finally(
      () => line.client.close(),
    );
    if (brokers.length === 0) throw new GridloomError('unreachable', `no broker is running behind ${address}`);
    this.known = { ...endpoint, addresses: here ? [address] : brokers, instance: this.instance };
  }

  private hello(): Hello {
    const { dispatcher, reports, cache, properties } = this.parts;
    return {
      instance: this.instance,
      connection: ++this.connections,
      name: dispatcher.name,
      pool: this.config.pool,
      slots: this.config.slots,
      properties: encodeProperties(properties.all),
      held: packAttempts([...dispatcher.held(), ...reports.restart()]),
      draining: dispatcher.draining,
      cached: cache.large,
      sessions: [...dispatcher.sessions.keys(), ...reports.sessionsLeft],
      environments: dispatcher.hosts.awaitedEnvironments,
      groupTaskLimit: this.config.groupTaskLimit,
      features: ENGINE_FEATURES,
    };
  }

  /** One stream, from hello to its end. */
  private work(onWelcome: () => void): Promise<void> {
    const { dispatcher, reports } = this.parts;
    const address = this.current;
    const { client, metadata } = dial(address, this.known, PINGS);
    const { path, requestSerialize, responseDeserialize } = ENGINE_SERVICE.work;
    const call = client.makeBidiStreamRequest<WorkRequest, WorkResponse>(
      path,
      requestSerialize,
      responseDeserialize,
      metadata,
    );
    // Pings start only once there is a connection, and a frozen broker's port accepts one without ever making it.
    client.waitForReady(Date.now() + LOGIN_DEADLINE_MS, (error) => error && call.cancel());
    const send = (request: WorkRequest): boolean => call.writable && call.write(request);

    // Counting beats, rather than reading a clock, keeps an engine that was frozen from blaming its broker.
    let silentBeats = 0;
    const heartbeat = setInterval(() => (++silentBeats > SILENT_HEARTBEATS ? call.cancel() : send({})), HEARTBEAT_MS);
    const sayGoodbye = (): void => {
      call.end();
      setTimeout(() => call.cancel(), GOODBYE_MS).unref();
    };
    this.stopping.signal.addEventListener('abort', sayGoodbye);
    if (this.stopping.signal.aborted) call.cancel();

    const receive = ({ welcome, orders }: WorkResponse): void => {
      silentBeats = 0;
      if (orders) dispatcher.obey(orders);
      if (!welcome) return;
      const isUnwanted = matcherFor(welcome.discard);
      dispatcher.stop(isUnwanted, 'discarded');
      reports.takesReferences = welcome.features.includes('references');
      reports.resume(isUnwanted, (report) => send({ report }));
      this.welcomed = true;
      onWelcome();
    };
    call.on('data', receive);
    send({ hello: this.hello() });

    return new Promise<void>((resolve, reject) => {
      call.on('end', resolve).on('error', (error) => {
        if (!isServiceError(error)) return reject(error);
        if (error.code === status.ABORTED) return reject(new SchedulerChangedError('unreachable', error.details));
        reject(
          error.code === status.ALREADY_EXISTS
            ? new NameTakenError('conflict', error.details)
            : fromServiceError(error, address),
        );
      });
    }).finally(() => {
      call.off('data', receive);
      this.welcomed = false;
      reports.suspend();
      clearInterval(heartbeat);
      this.stopping.signal.removeEventListener('abort', sayGoodbye);
      client.close();
    });
  }
}

class NameTakenError extends GridloomError {}
/** Its broker is sound, and the next one may be the very one whose scheduler has failed. */
class SchedulerChangedError extends GridloomError {}
