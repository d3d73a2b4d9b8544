/**
 * The scheduler's end of each engine's stream.
 *
 * Messages may cross a queue that loses or repeats them, so each direction is numbered. A repeat is ignored. A gap is
 * never mended: the stream is ended, and the engine comes back and says what it holds.
 */
import {
  decodeProperties,
  type Hello,
  HEARTBEAT_MS,
  type LinkDispatch,
  type LinkEvent,
  Orders,
  packAttempts,
  type Report,
  unpackAttempts,
  type WorkResponse,
} from '@gridloom/proto';
import * as scheduling from '@gridloom/scheduling';
import { type Database, type Lease, readEngines, type StoredEngine } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';
import type { Relay } from '../relay.ts';
import { type Member, type Members, specOf } from './members.ts';
import type { Notes } from './notes.ts';
import { applyReport } from './reports.ts';
import type { Visits } from './visits.ts';

interface Link {
  readonly id: string;
  readonly broker: string;
  readonly member: Member;
  readonly received: scheduling.Sequence;
  sent: number;
  idleMs: number;
  /** What it is owed once the next commit is durable. */
  welcome: WorkResponse | undefined;
  acknowledged: number;
  /** A report that is committed, and that the engine has not yet been told of. */
  untold: number;
  /** True if the engine is waiting for that, as it does before it sends more output. */
  pressing: boolean;
}

/** Silence counts against an engine only if the queues have carried a probe within this time. */
const PROBE_VALID_MS = 2500;

export class EngineLinks {
  private readonly links = new Map<string, Link>();
  private readonly linkOf = new Map<Member, Link>();
  private readonly owed = new Set<Link>();
  private readonly leases = new scheduling.EngineLeases();
  private sinceProbeMs = Infinity;

  constructor(
    private readonly db: Database,
    private readonly lease: Lease,
    private readonly pool: scheduling.Pool,
    private readonly relay: Relay,
    private readonly log: Log,
    private readonly members: Members,
    private readonly notes: Notes,
    private readonly visits: Visits,
  ) {}

  restore(stored: StoredEngine): void {
    const member = this.members.admit({ ...stored, address: stored.broker, leaving: stored.state === 'draining' });
    scheduling.disconnectEngine(this.pool, member.engine);
    this.leases.renew(member.name);
  }

  async take(events: LinkEvent[]): Promise<void> {
    const names = events.flatMap(({ request }) => request?.hello?.name ?? []);
    const rows = names.length > 0 ? await readEngines(this.db, names) : [];
    const stored = new Map(rows.map((row) => [row.name, row]));

    for (const event of events) {
      const link = this.links.get(event.link);
      const hello = event.request?.hello;
      if (link) this.continue(link, event);
      else if (hello && event.epoch === this.lease.epoch) this.greet(event, hello, stored.get(hello.name));
      else if (event.request) this.refuse(event, { reset: 'the scheduler does not know this stream' });
    }
  }

  probeReturned(): void {
    this.sinceProbeMs = 0;
  }

  tick(elapsedMs: number): void {
    for (const link of this.links.values()) {
      if (link.untold > 0) this.respond(link, { orders: Orders.create({ acknowledged: link.untold }) });
      else if ((link.idleMs += elapsedMs) >= HEARTBEAT_MS) this.respond(link, {});
    }
    if (this.leases.anySilent(HEARTBEAT_MS)) this.relay.probe(this.lease.pool);
    // A little silence must count unprobed, or nobody would ever be silent enough to probe for.
    const heard = this.sinceProbeMs < PROBE_VALID_MS;
    this.sinceProbeMs += elapsedMs;
    for (const name of this.leases.elapse(elapsedMs, heard ? Infinity : HEARTBEAT_MS)) {
      this.log.warn({ engine: name }, 'an engine was lost; its tasks go elsewhere');
      const member = this.members.named(name);
      if (member) this.dismiss(member, 'its lease has ended');
    }
  }

  /** Call once the round is committed. An acknowledgement goes first, so an engine never holds a task twice over. */
  send(orders: Map<scheduling.Engine, Orders[]>): void {
    for (const link of this.owed) {
      if (!this.links.has(link.id)) continue;
      if (link.welcome) this.respond(link, link.welcome);
      link.welcome = undefined;
      // An acknowledgement can wait for the next orders or the next tick, unless the engine wants to exit or to send more.
      const { engine } = link.member;
      link.untold = link.acknowledged;
      if (link.untold > 0 && (engine.draining || link.pressing) && !orders.has(engine))
        orders.set(engine, [Orders.create()]);
      link.pressing = false;
    }
    this.owed.clear();
    for (const [engine, messages] of orders) {
      const link = this.linkOf.get(this.members.of(engine));
      if (link)
        for (const message of messages) this.respond(link, { orders: { ...message, acknowledged: link.acknowledged } });
    }
  }

  private continue(link: Link, { sequence, request, closedByEngine }: LinkEvent): void {
    const { member } = link;
    const verdict = link.received.accept(sequence);
    if (verdict === 'repeat') return;
    if (verdict === 'gap') return this.cut(member, 'a message from the engine was lost');
    if (request) {
      this.leases.renew(member.name);
      if (request.report) this.takeReport(link, request.report);
      return;
    }
    this.cut(member);
    if (!closedByEngine) return;
    if (member.engine.running > 0) this.leases.hungUp(member.name);
    else this.dismiss(member);
  }

  private greet(event: LinkEvent, hello: Hello, stored: StoredEngine | undefined): void {
    const { name, instance, connection, slots } = hello;
    let member = this.members.named(name);
    if (member?.instance === instance && connection <= member.connection) {
      return this.refuse(event, { reset: 'the engine has a newer stream' });
    }
    const elsewhere = stored && stored.pool !== this.lease.pool && stored.state !== 'offline';
    if (elsewhere || (member && this.linkOf.has(member) && member.instance !== instance)) {
      return this.refuse(event, { nameTaken: `another engine is running under the name "${name}"` });
    }
    if (member && (member.instance !== instance || member.slots !== slots)) {
      this.dismiss(member);
      member = undefined;
    }

    const { customProperties = {}, drained = false } = stored ?? {};
    const facts = {
      properties: decodeProperties(hello.properties),
      customProperties,
      drained,
      address: event.address,
      leaving: hello.draining,
    };
    member ??= this.members.admit({ name, instance, slots, ...facts });
    this.cut(member, 'the engine has a newer stream');
    Object.assign(member, facts, { connection });

    const spec = specOf(member, hello.cached, hello.features);
    const unwanted = scheduling.connectEngine(this.pool, member.engine, spec, unpackAttempts(hello.held));
    const group = hello.groupTaskLimit > 0 ? scheduling.groupNameOf(member.engine) : undefined;
    if (group !== undefined && this.pool.groups.get(group)?.taskLimit !== hello.groupTaskLimit)
      scheduling.updateGroup(this.pool, group, { taskLimit: hello.groupTaskLimit });
    this.visits.greet(member.engine, hello);
    const welcome = { welcome: { discard: packAttempts(unwanted) } };
    const link = {
      id: event.link,
      broker: event.broker,
      member,
      received: new scheduling.Sequence(1),
      sent: 0,
      idleMs: -HEARTBEAT_MS,
      welcome,
      acknowledged: 0,
      untold: 0,
      pressing: false,
    };
    this.links.set(link.id, link);
    this.linkOf.set(member, link);
    this.owed.add(link);
    this.leases.renew(name);
    this.log.info({ engine: name, slots }, 'an engine has connected');
  }

  private takeReport(link: Link, report: Report): void {
    const { member } = link;
    this.members.hear(member, report);
    applyReport(this.pool, member.engine, report, this.notes);
    for (const { sessionId, left } of report.sessions) if (left) this.visits.leave(sessionId, member.engine);
    link.acknowledged = report.number;
    link.pressing ||= report.sessions.some(({ ends, notes }) => ends.length + notes.length === 0);
    this.owed.add(link);
  }

  private dismiss(member: Member, reason?: string): void {
    this.cut(member, reason);
    this.leases.forget(member.name);
    scheduling.removeEngine(this.pool, member.engine);
    this.visits.forget(member.engine);
  }

  /** Forgets a member's link. With a reason, its gateway is told to end the stream. */
  private cut(member: Member, reason?: string): void {
    const link = this.linkOf.get(member);
    if (!link) return;
    this.linkOf.delete(member);
    this.links.delete(link.id);
    scheduling.disconnectEngine(this.pool, member.engine);
    if (reason !== undefined) this.refuse({ broker: link.broker, link: link.id }, { reset: reason });
  }

  private refuse(
    { broker, link }: Pick<LinkEvent, 'broker' | 'link'>,
    why: Pick<LinkDispatch, 'reset' | 'nameTaken'>,
  ): void {
    this.relay.toGateway(broker, { link: { link, sequence: 0, ...why } });
  }

  private respond(link: Link, response: WorkResponse): void {
    link.idleMs = 0;
    if (response.orders) link.untold = 0;
    this.relay.toGateway(link.broker, { link: { link: link.id, sequence: ++link.sent, response } });
  }
}
