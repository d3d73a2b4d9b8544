import { setTimeout as sleep } from 'node:timers/promises';
import { connectivityState, type MethodDefinition, status } from '@grpc/grpc-js';
import { codeOf, GridloomError, messageOf } from '@gridloom/errors';
import type { Feature, SubmitTasksRequest, SubmitTasksResponse } from '@gridloom/proto';
import { AdminServiceService, tooOldFor, SESSION_SERVICE } from '@gridloom/proto';
import { BatchStream } from './batch-stream.ts';
import { dial, type Line } from './channel.ts';
import type { Endpoint } from './locate.ts';
import { fromServiceError, isServiceError } from './status.ts';

export type Method<Request, Response> = Pick<
  MethodDefinition<Request, Response>,
  'path' | 'requestSerialize' | 'responseDeserialize'
>;

export interface ConnectionOptions {
  /** Asked again after each broken connection, since a local grid may come back on other ports. */
  locate: () => Promise<Endpoint>;
  /** How long a call keeps trying while no broker answers. */
  patienceMs: number;
  /** Hears of the first failure of a call that will be tried again. */
  onRetry?: (error: GridloomError) => void;
}

export const DEFAULT_PATIENCE_MS = 60_000;
const CALL_DEADLINE_MS = 30_000;
const HELLO_DEADLINE_MS = 5000;
/** A broker waits some seconds for an older one to be gone. */
const FEATURES_DEADLINE_MS = 10_000;
const RETRY_MS = { first: 20, most: 500 };
/** A stream that lasted this long has worked, though it may have had nothing to say. */
const LIVED_MS = 25_000;

/** Calls to any broker of a grid. Every call of the protocol may be repeated, so each rides out a broker's restart. */
export class Connection {
  private line: Promise<Line> | undefined;
  private turn = 0;
  private addressCount = 1;
  private closed = false;
  private readonly batchStreams = new WeakMap<Line, BatchStream>();
  /** Those whose token has been taken. If it is refused later, it has expired, and a new line may bring a new one. */
  private readonly accepted = new WeakSet<Line>();
  private readonly features = new Set<Feature>();
  private readonly active = new Set<AbortController>();

  constructor(private readonly options: ConnectionOptions) {}

  /** Connects, trying each broker once: a grid that is not there at the start is a mistake, not an outage. */
  static async open(options: ConnectionOptions, signal?: AbortSignal): Promise<Connection> {
    const connection = new Connection(options);
    for (let tries = 1; ; tries++) {
      try {
        await connection.once(signal, (line, stop) =>
          unary(line, AdminServiceService.getUser, { name: '' }, stop, HELLO_DEADLINE_MS),
        );
        return connection;
      } catch (error) {
        // These two show that the grid is there and knows the token.
        if (codeOf(error) === 'rate-limited' || codeOf(error) === 'forbidden') return connection;
        if (isUnreachable(error) && tries < connection.addressCount) continue;
        connection.close();
        throw error;
      }
    }
  }

  /** Rejects if the grid is too old for one of these. From then on, it talks to no broker that lacks them. */
  async require(features: Feature[], signal?: AbortSignal): Promise<void> {
    if (features.every((feature) => this.features.has(feature))) return;
    await this.retry(signal, (line, stop) => requireFeatures(line, features, stop));
    for (const feature of features) this.features.add(feature);
  }

  call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    signal?: AbortSignal,
    deadlineMs = CALL_DEADLINE_MS,
  ): Promise<Response> {
    return this.retry(signal, (line, stop) => unary(line, method, request, stop, deadlineMs));
  }

  /** A batch makes a call of its own if the stream is in use or has failed it, as when the token may open no more. */
  submit(request: SubmitTasksRequest): Promise<SubmitTasksResponse> {
    let tries = 0;
    return this.retry(undefined, (line, stop) => {
      const stream = this.batchStreams.get(line) ?? new BatchStream(line);
      this.batchStreams.set(line, stream);
      if (tries++ > 0 || stream.busy) return unary(line, SESSION_SERVICE.submitTasks, request, stop, CALL_DEADLINE_MS);
      return stream.send(request, stop, CALL_DEADLINE_MS);
    });
  }

  /** Runs `use` until it ends in anything but an unreachable broker. It must give up when `stop` fires. */
  async retry<Value>(
    signal: AbortSignal | undefined,
    use: (line: Line, stop: AbortSignal) => Promise<Value>,
  ): Promise<Value> {
    const outage = new Outage(this.options);
    for (;;) {
      try {
        return await this.once(signal, use);
      } catch (error) {
        await outage.waitOrThrow(error, signal);
      }
    }
  }

  /** Follows a server's stream. `request` is asked again for each reconnection, so that it can say where to resume. */
  async *stream<Request, Response>(
    method: Method<Request, Response>,
    request: () => Request,
    signal?: AbortSignal,
  ): AsyncGenerator<Response> {
    let outage = new Outage(this.options);
    for (;;) {
      const startedMs = performance.now();
      const attempt = this.begin(signal);
      try {
        const line = await attempt.line;
        const { client, metadata } = line;
        attempt.stop.throwIfAborted();
        const { path, requestSerialize, responseDeserialize } = method;
        const call = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, request(), metadata);
        call.on('error', () => undefined);
        attempt.stop.addEventListener('abort', () => call.cancel());
        for await (const response of call) {
          outage = new Outage(this.options);
          this.accepted.add(line);
          yield response as Response;
          attempt.stop.throwIfAborted();
        }
        return;
      } catch (error) {
        if (performance.now() - startedMs > LIVED_MS) outage = new Outage(this.options);
        await outage.waitOrThrow(await attempt.explain(error), signal);
      } finally {
        attempt.end(true);
      }
    }
  }

  /** Calls in progress are refused. */
  close(): void {
    this.closed = true;
    for (const controller of this.active) controller.abort(closedError());
    this.hangUp(this.line);
  }

  private async once<Value>(
    signal: AbortSignal | undefined,
    use: (line: Line, stop: AbortSignal) => Promise<Value>,
  ): Promise<Value> {
    const attempt = this.begin(signal);
    try {
      const line = await attempt.line;
      attempt.stop.throwIfAborted();
      const value = await use(line, attempt.stop);
      this.accepted.add(line);
      return value;
    } catch (error) {
      throw await attempt.explain(error);
    } finally {
      attempt.end(false);
    }
  }

  /** One try of a call, which the caller's signal or `close` can stop. */
  private begin(signal: AbortSignal | undefined) {
    signal?.throwIfAborted();
    if (this.closed) throw closedError();
    const controller = new AbortController();
    const forward = (): void => controller.abort(signal?.reason);
    signal?.addEventListener('abort', forward);
    this.active.add(controller);
    const line = (this.line ??= this.connect());
    const stopWatching = whenSilent(line, (error) => {
      controller.abort(error);
      this.hangUp(line);
    });
    return {
      line,
      stop: controller.signal,
      explain: async (error: unknown): Promise<unknown> => {
        if (controller.signal.aborted) return controller.signal.reason;
        const made = await line.catch(() => undefined);
        const explained = isServiceError(error) ? fromServiceError(error, made?.address ?? '') : error;
        const isRefused = codeOf(explained) === 'unauthenticated';
        if (!made || isRefused || isUnreachable(explained)) this.hangUp(line);
        return made && isRefused && this.accepted.has(made)
          ? new TokenExpired('unauthenticated', messageOf(explained))
          : explained;
      },
      end: (cancel: boolean): void => {
        signal?.removeEventListener('abort', forward);
        stopWatching();
        this.active.delete(controller);
        if (cancel) controller.abort();
      },
    };
  }

  private async connect(): Promise<Line> {
    const endpoint = await this.options.locate();
    const { addresses } = endpoint;
    this.addressCount = addresses.length;
    const address = addresses[this.turn++ % addresses.length] ?? '';
    const line = dial(address, endpoint);
    if (this.features.size === 0) return line;
    try {
      await requireFeatures(line, [...this.features], new AbortController().signal);
      return line;
    } catch (error) {
      line.client.close();
      const explained = isServiceError(error) ? fromServiceError(error, address) : error;
      // The grid has had them, so this is a broker that was left behind, and another will do.
      throw codeOf(explained) === 'conflict' ? new GridloomError('unreachable', messageOf(explained)) : explained;
    }
  }

  private hangUp(line: Promise<Line> | undefined): void {
    if (line !== this.line) return;
    this.line = undefined;
    const end = (made: Line): void => {
      this.batchStreams.get(made)?.close();
      made.client.close();
    };
    line?.then(end).catch(() => undefined);
  }
}

/** gRPC would wait for ever on a port that accepts a connection and says nothing, since its pings start only later. */
function whenSilent(line: Promise<Line>, giveUp: (error: GridloomError) => void): () => void {
  const look = ({ client, address }: Line): void => {
    if (client.getChannel().getConnectivityState(false) === connectivityState.READY) return;
    giveUp(new GridloomError('unreachable', `no grid answers at ${address}`));
  };
  const timer = setTimeout(() => void line.then(look, () => undefined), HELLO_DEADLINE_MS);
  return () => clearTimeout(timer);
}

class TokenExpired extends GridloomError {}

/** The failures of one call, one after another. */
class Outage {
  private sinceMs: number | undefined;
  private delayMs = RETRY_MS.first;

  constructor(private readonly options: ConnectionOptions) {}

  async waitOrThrow(error: unknown, signal: AbortSignal | undefined): Promise<void> {
    if (error instanceof TokenExpired) return;
    if (!(error instanceof GridloomError) || (error.code !== 'unreachable' && error.code !== 'rate-limited'))
      throw error;
    if (this.sinceMs === undefined && error.code === 'unreachable') this.options.onRetry?.(error);
    this.sinceMs ??= performance.now();
    if (performance.now() - this.sinceMs >= this.options.patienceMs) throw error;
    await sleep(this.delayMs * (0.5 + Math.random()), undefined, { signal }).catch(() => undefined);
    this.delayMs = Math.min(2 * this.delayMs, RETRY_MS.most);
  }
}

async function requireFeatures(line: Line, features: Feature[], stop: AbortSignal): Promise<void> {
  try {
    await unary(line, SESSION_SERVICE.requireFeatures, { features }, stop, FEATURES_DEADLINE_MS);
  } catch (error) {
    if (codeOf(error) !== status.UNIMPLEMENTED) throw error;
    throw new GridloomError('conflict', tooOldFor(`the broker at ${line.address}`, features));
  }
}

function isUnreachable(error: unknown): error is GridloomError {
  return error instanceof GridloomError && error.code === 'unreachable';
}

function closedError(): GridloomError {
  return new GridloomError('conflict', 'the connection to the grid has been closed');
}

export function unary<Request, Response>(
  { client, metadata }: Line,
  { path, requestSerialize, responseDeserialize }: Method<Request, Response>,
  request: Request,
  stop: AbortSignal,
  deadlineMs: number,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    const options = { deadline: Date.now() + deadlineMs };
    const cancel = (): void => call.cancel();
    const call = client.makeUnaryRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      metadata,
      options,
      (error, response) => {
        stop.removeEventListener('abort', cancel);
        if (error) reject(error);
        else resolve(response as Response);
      },
    );
    stop.addEventListener('abort', cancel);
  });
}
