import { invalid, messageOf } from '@gridloom/errors';
import {
  check,
  duration,
  parseDuration,
  type SessionInput,
  sessionShape,
  strict,
  toSessionSpec,
} from '@gridloom/formats';
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import {
  AdminServiceService as Admin,
  encodeValue,
  type EngineStatus,
  engineView,
  type Environment,
  LIMITS,
  SessionServiceService as Sessions,
  type SessionStatus,
  sessionView,
} from '@gridloom/proto';
import {
  Connection,
  DEFAULT_PATIENCE_MS,
  type GridLocation,
  isLarge,
  locate,
  pages,
  putBlob,
  uploadPayload,
} from '@gridloom/rpc';
import { bundleModule } from './bundle.ts';
import { type CallOptions, Session, signalShape } from './session.ts';

/** What is not given comes from `GRIDLOOM_*` variables, and else from the grid that `gridloom up` is running. */
export interface ConnectOptions extends GridLocation, CallOptions {
  /** How long a call rides out a grid that has gone out of reach. `60s` unless given. */
  reconnectTimeout?: string;
}

export interface OpenSessionOptions extends SessionInput, CallOptions {
  /** The JavaScript or TypeScript file whose default export each task calls. A session of commands needs none. */
  module?: string | URL;
  /** What the module's `setup` is called with, as JSON or bytes. */
  init?: unknown;
}

const text = z.string().min(1).optional();
const connectOptions = strict({
  broker: text,
  manager: text,
  token: z.string().optional(),
  data: text,
  tls: z.union([z.boolean(), strict({ ca: text, cert: text, key: text, serverName: text })]).optional(),
  reconnectTimeout: duration.optional(),
  ...signalShape,
});
const openOptions = strict({
  ...sessionShape,
  module: z.union([z.string().min(1), z.instanceof(URL)], 'must be a path or a file URL').optional(),
  init: z.unknown().optional(),
  ...signalShape,
});

export class Grid {
  readonly #connection: Connection;

  /** @internal Use `connect`. */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Opens a session, which takes tasks until it is closed. Its module is bundled and shipped to the engines. */
  async openSession<Input = unknown, Output = unknown>(
    options: OpenSessionOptions = {},
  ): Promise<Session<Input, Output>> {
    const { module, init, signal, ...input } = check(openOptions, options, 'openSession');
    if (module === undefined && init !== undefined) throw invalid('init: there is no module to set up with it');
    const environment = module === undefined ? undefined : await this.#ship(module, init, signal);
    const request = { spec: { ...toSessionSpec(input), environment }, key: randomUUID() };
    const { session } = await this.#connection.call(Sessions.openSession, request, signal);
    return this.session(session?.id ?? '');
  }

  /** Attaches to a session that any process opened. An id that does not exist fails the first call. */
  session<Input = unknown, Output = unknown>(id: string): Session<Input, Output> {
    return new Session(this.#connection, check(z.string(), id, "a session's id"));
  }

  /** Newest first. */
  async *sessions({ signal }: CallOptions = {}): AsyncGenerator<SessionStatus> {
    const read = (cursor: string) => this.#connection.call(Sessions.listSessions, { limit: 0, cursor }, signal);
    for await (const { sessions } of pages(read)) yield* sessions.map(sessionView);
  }

  /** The engines that are not offline, by name. */
  async engines({ signal }: CallOptions = {}): Promise<EngineStatus[]> {
    const request = { limit: LIMITS.pageItems, withOffline: false };
    const found: EngineStatus[] = [];
    for await (const { engines } of pages((cursor) =>
      this.#connection.call(Admin.listEngines, { ...request, cursor }, signal),
    )) {
      found.push(...engines.map(engineView));
    }
    return found;
  }

  /** Hangs up. Sessions go on without their client, and one that was not closed stays open. */
  close(): Promise<void> {
    this.#connection.close();
    return Promise.resolve();
  }

  async #ship(module: string | URL, value: unknown, signal: AbortSignal | undefined): Promise<Environment> {
    let init;
    try {
      init = value === undefined ? undefined : encodeValue(value);
    } catch (error) {
      throw invalid(`init: is neither JSON nor bytes: ${messageOf(error)}`);
    }
    return {
      module: await putBlob(this.#connection, await bundleModule(module), signal),
      init: isLarge(init) ? await uploadPayload(this.#connection, init, signal) : init,
    };
  }
}

/** Rejects at once if no grid answers or the token is refused. */
export async function connect(options: ConnectOptions = {}): Promise<Grid> {
  const { reconnectTimeout, signal, ...location } = check(connectOptions, options, 'connect');
  const patienceMs = reconnectTimeout === undefined ? DEFAULT_PATIENCE_MS : parseDuration(reconnectTimeout);
  return new Grid(await Connection.open({ locate: () => locate(location), patienceMs }, signal));
}
