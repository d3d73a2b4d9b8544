/**
 * The scheduler's end of each engine's stream.
 *
 * Messages may cross a queue that loses or repeats them, so each direction is numbered. A repeat is ignored. A gap is
 * never mended: the stream is ended, and the engine comes back and says what it holds.
 */
import type { Hello, LinkDispatch, LinkEvent, Report, WorkResponse } from '@gridloom/proto';
import { ALL_FEATURES, decodeProperties, HEARTBEAT_MS, Orders, packAttempts, unpackAttempts } from '@gridloom/proto';
import { EngineLeases, type EngineView, type PlanView, type Scheduler, Sequence } from '@gridloom/scheduling';
import { type Database, type Lease, readEngines, type StoredEngine } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';
import type { Relay } from '../../relay.ts';
import { applyReport } from '../attempts/attempt-ends.ts';
import type { AttemptUpdates } from '../attempts/attempt-updates.ts';
import { type EngineRegistry, type RegisteredEngine, specOf } from './engine-registry.ts';
import type { SessionNotifier } from './session-notifier.ts';

interface Link {
  readonly id: string;
  readonly broker: string;
  readonly registered: RegisteredEngine;
  readonly received: Sequence;
  sent: number;
  idleMs: number;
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
  private readonly linkOf = new Map<RegisteredEngine, Link>();
  private readonly owed = new Set<Link>();
  private readonly leases = new EngineLeases();
  private sinceProbeMs = Infinity;

  constructor(
    private readonly db: Database,
    private readonly lease: Lease,
    private readonly scheduler: Scheduler,
    private readonly relay: Relay,
    private readonly log: Log,
    private readonly registry: EngineRegistry,
    private readonly updates: AttemptUpdates,
    private readonly notifier: SessionNotifier,
  ) {}

  restore(stored: StoredEngine): void {
    const registered = this.registry.admit({ ...stored, address: stored.broker, leaving: stored.state === 'draining' });
    this.scheduler.apply({ kind: 'engine-disconnected', engine: registered.engine });
    this.leases.renew(registered.name);
  }

  async take(events: LinkEvent[]): Promise<void> {
    const names = events.flatMap(({ request }) => request?.hello?.name ?? []);
    const rows = names.length > 0 ? await readEngines(this.db, names) : [];
    const stored = new Map(rows.map((row) => [row.name, row]));
    const reports: [EngineView, Report][] = [];
    for (const { link, request } of events) {
      const engine = this.links.get(link)?.registered.engine;
      if (engine && request?.report) reports.push([engine, request.report]);
    }
    await this.updates.admitEnds(reports);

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
      const registered = this.registry.named(name);
      if (registered) this.dismiss(registered, 'its lease has ended');
    }
  }

  /** Call once the round is committed. An acknowledgement goes first, so an engine never holds a task twice over. */
  send(orders: Map<EngineView, Orders[]>, discards: PlanView['discards']): void {
    for (const link of this.owed) {
      if (!this.links.has(link.id)) continue;
      const { engine } = link.registered;
      const discard = discards.get(engine);
      if (discard) this.respond(link, { welcome: { discard: packAttempts(discard), features: ALL_FEATURES } });
      // An acknowledgement can wait for the next orders or the next tick, unless the engine wants to exit or to send more.
      link.untold = link.acknowledged;
      if (link.untold > 0 && (engine.draining || link.pressing) && !orders.has(engine))
        orders.set(engine, [Orders.create()]);
      link.pressing = false;
    }
    this.owed.clear();
    for (const [engine, messages] of orders) {
      const link = this.linkOf.get(this.registry.of(engine));
      if (link)
        for (const message of messages) this.respond(link, { orders: { ...message, acknowledged: link.acknowledged } });
    }
  }

  private continue(link: Link, { sequence, request, closedByEngine }: LinkEvent): void {
    const { registered } = link;
    const verdict = link.received.accept(sequence);
    if (verdict === 'repeat') return;
    if (verdict === 'gap') return this.cut(registered, 'a message from the engine was lost');
    if (request) {
      this.leases.renew(registered.name);
      if (request.report) this.takeReport(link, request.report);
      return;
    }
    this.cut(registered);
    if (!closedByEngine) return;
    if (registered.engine.running > 0) this.leases.hungUp(registered.name);
    else this.dismiss(registered);
  }

  private greet(event: LinkEvent, hello: Hello, stored: StoredEngine | undefined): void {
    const { name, instance, connection, slots } = hello;
    let registered = this.registry.named(name);
    if (registered?.instance === instance && connection <= registered.connection) {
      return this.refuse(event, { reset: 'the engine has a newer stream' });
    }
    const elsewhere = stored && stored.pool !== this.lease.pool && stored.state !== 'offline';
    if (elsewhere || (registered && this.linkOf.has(registered) && registered.instance !== instance)) {
      return this.refuse(event, { nameTaken: `another engine is running under the name "${name}"` });
    }
    if (registered && (registered.instance !== instance || registered.slots !== slots)) {
      this.dismiss(registered);
      registered = undefined;
    }

    const { customProperties = {}, drained = false } = stored ?? {};
    const facts = {
      properties: decodeProperties(hello.properties),
      customProperties,
      drained,
      address: event.address,
      leaving: hello.draining,
    };
    registered ??= this.registry.admit({ name, instance, slots, ...facts });
    this.cut(registered, 'the engine has a newer stream');
    Object.assign(registered, facts, { connection });

    const [{ engine }, spec] = [registered, specOf(registered, hello.cached, hello.features)];
    this.scheduler.apply({ kind: 'engine-connected', engine, spec, held: unpackAttempts(hello.held) });
    if (hello.groupTaskLimit > 0 && engine.groupName !== undefined && engine.group?.taskLimit !== hello.groupTaskLimit)
      this.scheduler.apply({
        kind: 'group-changed',
        name: engine.groupName,
        change: { taskLimit: hello.groupTaskLimit },
      });
    this.notifier.greet(registered.engine, hello);
    const link = {
      id: event.link,
      broker: event.broker,
      registered,
      received: new Sequence(1),
      sent: 0,
      idleMs: -HEARTBEAT_MS,
      acknowledged: 0,
      untold: 0,
      pressing: false,
    };
    this.links.set(link.id, link);
    this.linkOf.set(registered, link);
    this.owed.add(link);
    this.leases.renew(name);
    this.log.info({ engine: name, slots }, 'an engine has connected');
  }

  private takeReport(link: Link, report: Report): void {
    const { registered } = link;
    this.registry.hear(registered, report);
    applyReport(this.scheduler, registered.engine, report, this.updates);
    for (const { sessionId, left } of report.sessions) if (left) this.notifier.leave(sessionId, registered.engine);
    link.acknowledged = report.number;
    link.pressing ||= report.sessions.some(({ ends, notes }) => ends.length + notes.length === 0);
    this.owed.add(link);
  }

  private dismiss(registered: RegisteredEngine, reason?: string): void {
    this.cut(registered, reason);
    this.leases.forget(registered.name);
    this.scheduler.apply({ kind: 'engine-removed', engine: registered.engine });
    this.notifier.forget(registered.engine);
  }

  /** Forgets an engine's link. With a reason, its gateway is told to end the stream. */
  private cut(registered: RegisteredEngine, reason?: string): void {
    const link = this.linkOf.get(registered);
    if (!link) return;
    this.linkOf.delete(registered);
    this.links.delete(link.id);
    this.scheduler.apply({ kind: 'engine-disconnected', engine: registered.engine });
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
