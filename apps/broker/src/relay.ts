import type { Dispatch, Event } from '@gridloom/proto';
import { type Consumer, MAINTENANCE, type Queues } from '@gridloom/queues';
import type { Identity } from './identity.ts';
import type { LeaseKeeper } from './lease-keeper.ts';

/** Carries messages between gateways and schedulers: directly within this broker, and through the queues otherwise. */
export class Relay {
  private receive: (dispatch: Dispatch) => void = () => undefined;

  constructor(
    private readonly identity: Identity,
    private readonly queues: Queues,
    private readonly keeper: LeaseKeeper,
  ) {}

  /** With no scheduler the event is dropped, since a new one starts by reading everything. */
  toScheduler(pool: string, event: Event): void {
    const scheduler = this.keeper.schedulers.get(pool);
    if (scheduler) scheduler.receive(event);
    else if (this.keeper.epochOf(pool) === undefined) this.keeper.hurry();
    else this.queues.events.send(pool, event);
  }

  toGateway(broker: string, dispatch: Dispatch): void {
    if (broker === this.identity.id) this.receive(dispatch);
    else this.queues.dispatches.send(broker, dispatch);
  }

  /** Sends a scheduler a message by way of its queue, even if it runs here. */
  probe(pool: string): void {
    this.queues.events.send(pool, { probe: true });
  }

  webhookDue(): void {
    this.queues.maintenance.send(MAINTENANCE, 'webhooks');
  }

  listen(receive: (dispatch: Dispatch) => void): Consumer {
    this.receive = receive;
    return this.queues.dispatches.consume(this.identity.id, (dispatches) => dispatches.forEach(receive));
  }

  listenAsScheduler(pool: string, receive: (event: Event) => void): Consumer {
    return this.queues.events.consume(pool, (events) => events.forEach(receive));
  }
}
