import { randomUUID } from 'node:crypto';
import { type ServerDuplexStream, status } from '@grpc/grpc-js';
import { checkHello, checkProperties } from '@gridloom/admission';
import { type Control, givesFiles, requirePool } from '@gridloom/control';
import { invalid } from '@gridloom/errors';
import {
  type AttemptSet,
  decodeProperties,
  type Hello,
  isEmpty,
  type LinkDispatch,
  type LinkEvent,
  type Report,
  type SessionReport,
  type WorkRequest,
  type WorkResponse,
} from '@gridloom/proto';
import { GRPC_STATUS } from '@gridloom/rpc';
import { Sequence } from '@gridloom/scheduling';
import { callerOf, endStream, publicError } from '@gridloom/service';
import { addEngineCommandRun, appendLogs, type Database, ensurePool } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';
import type { Identity } from '../identity.ts';
import type { LeaseKeeper } from '../lease-keeper.ts';
import type { Relay } from '../relay.ts';

type Call = ServerDuplexStream<WorkRequest, WorkResponse>;

/** One engine's stream. It is tied to one epoch of its pool's scheduler, and ends with it. */
interface Link {
  readonly id: string;
  readonly call: Call;
  pool: string | undefined;
  engine: Pick<Hello, 'name' | 'instance'>;
  /** Set once the scheduler has been sent the engine's hello. */
  epoch: number | undefined;
  /** The hello, while the pool has no scheduler to send it to. */
  waiting: WorkRequest | undefined;
  /** The sessions that it may write output for, latest last. */
  readonly sessions: Set<string>;
  /** Those that its hello said it had not left. It may hold no task of them, and still run their stop commands. */
  readonly visited: Set<string>;
  /** What its hello claimed, until the scheduler has said which of that is true. */
  claimed: AttemptSet[];
  sent: number;
  readonly received: Sequence;
}

/** An engine that has this many responses unread is not listening. What they held is settled when it comes back. */
const UNREAD_RESPONSES = 256;

/** More than an engine can hold tasks of. */
const REMEMBERED_SESSIONS = 10_000;

function noteSessions(link: Link, { welcome, orders }: WorkResponse): void {
  const { sessions } = link;
  for (const { sessionId, indexes } of welcome ? link.claimed.splice(0) : []) {
    const discarded = welcome?.discard.find((set) => set.sessionId === sessionId)?.indexes.length ?? 0;
    if (indexes.length > discarded) sessions.add(sessionId);
  }
  for (const { sessionId } of orders?.assignments ?? []) {
    sessions.delete(sessionId);
    sessions.add(sessionId);
  }
  if (sessions.size <= REMEMBERED_SESSIONS) return;
  const [oldest = ''] = sessions;
  sessions.delete(oldest);
}

/** Whether a request has nothing for the gateway to check or to store, as most have not. */
function isPlain({ received }: Link, { hello, report }: WorkRequest): boolean {
  if (hello || !report) return !hello;
  const stores = ({ logs, engineCommands, ends }: SessionReport): boolean =>
    logs.length > 0 || engineCommands.length > 0 || ends.some(givesFiles);
  return received.last > 0 && isEmpty(report.properties) && !report.sessions.some(stores);
}

/** Holds engines' streams, stores their output, and relays the rest to their pools' schedulers and back. */
export class EngineGateway {
  private readonly links = new Map<string, Link>();

  constructor(
    private readonly db: Database,
    private readonly control: Control,
    private readonly identity: Identity,
    private readonly relay: Relay,
    private readonly keeper: LeaseKeeper,
    private readonly log: Log,
  ) {
    keeper.on('epoch', (pool) => {
      for (const link of [...this.links.values()]) if (link.pool === pool) this.followEpoch(link, pool);
    });
  }

  async serve(call: Call): Promise<void> {
    const link: Link = {
      id: randomUUID(),
      call,
      pool: undefined,
      engine: { name: '', instance: '' },
      epoch: undefined,
      waiting: undefined,
      sessions: new Set(),
      visited: new Set(),
      claimed: [],
      sent: 0,
      received: new Sequence(),
    };
    this.links.set(link.id, link);
    this.identity.engines = this.links.size;
    call.once('cancelled', () => this.close(link, true));
    try {
      // Reading on only when a request is dealt with keeps them in order, and slows an engine that floods.
      for await (const request of call.iterator({ destroyOnReturn: false })) {
        if (!this.links.has(link.id)) return;
        if (link.epoch !== undefined && isPlain(link, request as WorkRequest))
          this.forward(link, { request: request as WorkRequest });
        else await this.take(link, request as WorkRequest);
      }
      this.close(link, true);
      call.end();
    } catch (error) {
      if (!this.links.has(link.id)) return;
      const { code, message } = publicError(error, this.log);
      this.end(link, GRPC_STATUS[code], message);
    }
  }

  deliver({ link: id, sequence, response, reset, nameTaken }: LinkDispatch): void {
    const link = this.links.get(id);
    if (!link) return;
    if (nameTaken !== undefined) return this.end(link, status.ALREADY_EXISTS, nameTaken);
    if (!response) return this.end(link, status.UNAVAILABLE, reset ?? '');
    const verdict = link.received.accept(sequence);
    if (verdict === 'repeat') return;
    if (verdict === 'gap') return this.end(link, status.UNAVAILABLE, 'a message from the scheduler was lost');
    if (link.call.writableLength > UNREAD_RESPONSES)
      return this.end(link, status.UNAVAILABLE, 'the engine is not reading');
    noteSessions(link, response);
    link.call.write(response);
  }

  private async take(link: Link, request: WorkRequest): Promise<void> {
    const { hello, report } = request;
    if (link.pool === undefined) {
      if (!hello) throw invalid("an engine's first message must be a hello");
      checkHello(hello);
      requirePool(callerOf(link.call.metadata), hello.pool);
      if (this.keeper.epochOf(hello.pool) === undefined) await ensurePool(this.db, hello.pool);
      link.pool = hello.pool;
      link.engine = { name: hello.name, instance: hello.instance };
      for (const id of hello.sessions.slice(0, REMEMBERED_SESSIONS)) link.visited.add(id);
      link.waiting = request;
      link.claimed = hello.held;
      return this.followEpoch(link, hello.pool);
    }
    if (hello || (report && link.received.last === 0))
      throw invalid('an engine says hello once, and reports once welcomed');
    if (report) await this.storeLogs(link, report);
    if (report) await this.keepOutputs(link, report);
    if (link.epoch !== undefined) this.forward(link, { request });
  }

  /** Output never passes through the scheduler. It is stored first, so it is there for whoever sees the result. */
  private async storeLogs({ sessions, visited, engine }: Link, report: Report): Promise<void> {
    checkProperties(decodeProperties(report.properties));
    for (const { sessionId, engineCommands } of report.sessions) {
      for (const run of engineCommands.splice(0)) {
        if (sessions.has(sessionId) || visited.has(sessionId))
          await addEngineCommandRun(this.db, sessionId, engine.instance, {
            ...run,
            engine: engine.name,
            endedAt: new Date(),
          });
      }
    }
    if (!report.sessions.some(({ logs }) => logs.length > 0)) return;
    await appendLogs(
      this.db,
      engine.name,
      report.sessions.filter(({ sessionId }) => sessions.has(sessionId)),
    );
    for (const session of report.sessions) session.logs = [];
  }

  private async keepOutputs({ call, sessions }: Link, report: Report): Promise<void> {
    for (const session of report.sessions) {
      if (sessions.has(session.sessionId) && session.ends.some(givesFiles))
        await this.control.files.keepOutputs(callerOf(call.metadata), session);
    }
  }

  private followEpoch(link: Link, pool: string): void {
    const epoch = this.keeper.epochOf(pool);
    const code = this.keeper.present ? status.ABORTED : status.UNAVAILABLE;
    if (link.epoch !== undefined) return this.end(link, code, "the pool's scheduler has changed");
    if (epoch === undefined) return this.keeper.hurry();
    link.epoch = epoch;
    this.forward(link, { request: link.waiting, address: this.identity.address });
    link.waiting = undefined;
  }

  private forward(link: Link, event: Partial<LinkEvent>): void {
    const { id, pool, epoch } = link;
    if (pool === undefined || epoch === undefined || !this.links.has(id)) return;
    this.relay.toScheduler(pool, {
      link: { broker: this.identity.id, link: id, epoch, sequence: ++link.sent, address: '', ...event },
    });
  }

  private end(link: Link, code: status, details: string): void {
    if (!this.links.has(link.id)) return;
    this.close(link, false);
    endStream(link.call, {}, { code, details });
  }

  private close(link: Link, closedByEngine: boolean): void {
    this.forward(link, { closedByEngine });
    this.links.delete(link.id);
    this.identity.engines = this.links.size;
  }
}
