import { invalid } from '@gridloom/errors';
import {
  check,
  duration,
  parseDuration,
  type SessionInput,
  sessionOptions,
  type SessionOptionsInput,
  sessionShape,
  strict,
  toSessionSpec,
} from '@gridloom/formats';
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import {
  DATA_PREFIX,
  featuresOf,
  LibraryServiceService as Libraries,
  SessionOptions as OptionsMessage,
  SessionServiceService as Sessions,
  Values,
} from '@gridloom/proto';
import {
  Connection,
  DEFAULT_PATIENCE_MS,
  type GridLocation,
  piecesOf,
  listEngines,
  locate,
  openerOf,
  pages,
  putBlob,
  putBlobFrom,
  putFile,
  putStream,
  pushLibrary,
} from '@gridloom/rpc';
import { type EngineStatus, type LibraryStatus, libraryView, type SessionStatus, sessionView } from '@gridloom/views';
import { bundleModule, filePath } from './bundle.ts';
import { Session } from './session.ts';
import { type CallOptions, signalShape } from './task-options.ts';
import { DATA_ID, encodePayload, shipped } from './values.ts';

/** What is not given comes from `GRIDLOOM_*` variables, and else from the grid that `gridloom up` is running. */
export interface ConnectOptions extends GridLocation, CallOptions {
  /** How long a call rides out a grid that has gone out of reach. `60s` unless given. */
  reconnectTimeout?: string;
}

export interface SessionOptions extends SessionOptionsInput {
  /** With `json`, every value but bytes becomes what `JSON.stringify` makes of it, and old engines can run the session. */
  values?: 'whole' | 'json';
}

export interface OpenSessionOptions extends SessionInput, CallOptions {
  options?: SessionOptions;
  /** The JavaScript or TypeScript file whose default export each task calls. Without it, the first library's. */
  module?: string | URL;
  /** In place of a module: a program that follows the host protocol, and its arguments. */
  host?: string[];
  /** What the module's `setup` is called with. */
  init?: unknown;
  /** Sessions share hosts only if this is the same too. */
  environmentId?: string;
  /** Data elements for all its tasks: the ids that `grid.upload` gave, by any names. */
  data?: Record<string, string>;
}

export interface PushLibraryOptions extends CallOptions {
  name: string;
  /** Numbers with dots between, such as `1.10.2`. */
  version: string;
  /** Each is `NAME` or `NAME@VERSION`. */
  dependencies?: string[];
  /** The path of its task module, if not `index.mjs` or `index.js`. */
  main?: string;
}

const text = z.string().min(1).optional();
const connectOptions = strict({
  broker: text,
  manager: text,
  token: z
    .union(
      [z.string(), z.custom<() => string>((given) => typeof given === 'function')],
      'must be a string or a function',
    )
    .optional(),
  data: text,
  tls: z.union([z.boolean(), strict({ ca: text, cert: text, key: text, serverName: text })]).optional(),
  reconnectTimeout: duration.optional(),
  ...signalShape,
});
const place = z.union([z.string().min(1), z.instanceof(URL)], 'must be a path or a file URL');
const pushOptions = strict({
  name: z.string(),
  version: z.string(),
  dependencies: z.array(z.string()).default([]),
  main: z.string().default(''),
  ...signalShape,
});
const openOptions = strict({
  ...sessionShape,
  options: strict({ ...sessionOptions.shape, values: z.enum(['whole', 'json']).optional() }).default({}),
  module: place.optional(),
  host: z.array(z.string()).min(1).optional(),
  init: z.unknown().optional(),
  environmentId: text,
  data: z.record(z.string(), z.string().regex(DATA_ID, 'must be an id that grid.upload gave')).default({}),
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
    const checked = check(openOptions, options, 'openSession');
    const { module, host, init, environmentId: id = '', data, signal, ...input } = checked;
    const connection = this.#connection;
    const { values: mode, ...common } = input.options;
    const spec = toSessionSpec({ ...input, options: common }, process.cwd());
    const mayHaveFunction = (module ?? host) !== undefined || spec.libraries.length > 0;
    const values = mode === 'json' || !mayHaveFunction ? Values.JSON : Values.WHOLE;
    spec.options = OptionsMessage.create({ ...spec.options, values });
    spec.submitterCwd = process.cwd();
    spec.openedBy = openerOf();
    const given = init === undefined ? undefined : encodePayload(init, values, ['init', 'init']);
    spec.data = Object.fromEntries(
      Object.entries(data).map(([name, element]) => [name, element.slice(DATA_PREFIX.length)]),
    );
    spec.environment = {
      module: module === undefined ? '' : await putBlob(connection, await bundleModule(module, spec.libraries), signal),
      init: given && (await shipped(connection, given, signal)),
      id,
      host: host && { program: { argv: host } },
    };
    await connection.require(featuresOf(spec), signal);
    const request = { spec, key: randomUUID() };
    const { session } = await this.#connection.call(Sessions.openSession, request, signal);
    if (session?.warning) process.emitWarning(session.warning, 'GridloomWarning');
    return new Session(connection, session?.id ?? '', { values, cwd: spec.cwd });
  }

  /** Attaches to a session that any process opened. An id that does not exist fails the first call. */
  session<Input = unknown, Output = unknown>(id: string): Session<Input, Output> {
    return new Session(this.#connection, check(z.string(), id, "a session's id"));
  }

  /** Newest first. */
  async *sessions({ signal }: CallOptions = {}): AsyncGenerator<SessionStatus> {
    const read = (cursor: string) =>
      this.#connection.call(Sessions.listSessions, { limit: 0, cursor, active: false }, signal);
    for await (const { sessions } of pages(read)) yield* sessions.map(sessionView);
  }

  /** The engines that are not offline, by name. */
  engines({ signal }: CallOptions = {}): Promise<EngineStatus[]> {
    return listEngines(this.#connection, signal);
  }

  /**
   * Stores a data element, from a file, bytes or a stream, and returns its id. A task can open it if the id stands
   * anywhere in its input, or in its session's `data`. One that no session uses is kept for an hour.
   */
  async upload(
    source: string | URL | Uint8Array | AsyncIterable<Uint8Array>,
    { signal }: CallOptions = {},
  ): Promise<string> {
    const connection = this.#connection;
    if (typeof source === 'string' || source instanceof URL)
      return DATA_PREFIX + (await putFile(connection, filePath(source), signal));
    if (source instanceof Uint8Array) {
      const bytes = Buffer.from(source.buffer, source.byteOffset, source.length);
      return DATA_PREFIX + (await putBlobFrom(connection, () => piecesOf(bytes), signal));
    }
    if (!(Symbol.asyncIterator in Object(source))) throw invalid('upload takes a path, a file URL, bytes or a stream');
    return DATA_PREFIX + (await putStream(connection, source, signal));
  }

  /** Stores a folder or a tar archive as a version of a library. */
  async pushLibrary(source: string | URL, options: PushLibraryOptions): Promise<LibraryStatus> {
    const { signal, ...library } = check(pushOptions, options, 'pushLibrary');
    return libraryView(
      await pushLibrary(this.#connection, filePath(check(place, source, 'the source')), library, signal),
    );
  }

  /** Every version, by name. */
  async *libraries({ signal }: CallOptions = {}): AsyncGenerator<LibraryStatus> {
    const read = (cursor: string) => this.#connection.call(Libraries.listLibraries, { limit: 0, cursor }, signal);
    for await (const { libraries } of pages(read)) yield* libraries.map(libraryView);
  }

  /** Hangs up. Sessions go on without their client, and one that was not closed stays open. */
  close(): Promise<void> {
    this.#connection.close();
    return Promise.resolve();
  }
}

/** Rejects at once if no grid answers or the token is refused. */
export async function connect(options: ConnectOptions = {}): Promise<Grid> {
  const { reconnectTimeout, signal, ...location } = check(connectOptions, options, 'connect');
  const patienceMs = reconnectTimeout === undefined ? DEFAULT_PATIENCE_MS : parseDuration(reconnectTimeout);
  return new Grid(await Connection.open({ locate: () => locate(location), patienceMs }, signal));
}
