import { type AttemptRef, Checkpoint, LIMITS, Orders, packAttempts, type Reply } from '@gridloom/proto';
import { type EngineView, type PlanView, runsBySlot, timeLimitMs } from '@gridloom/scheduling';
import type { SessionCache } from '../sessions/session-cache.ts';
import type { SessionNotifier } from './session-notifier.ts';

/** Allows for a task's framing, and for an assignment's own fields. */
const TASK_BYTES = 24;
const ASSIGNMENT_BYTES = 64;
const NONE: never[] = [];

/** One engine's orders for a round, cut into messages. */
class OrderList {
  readonly messages = [Orders.create()];
  readonly stops: AttemptRef[] = [];
  private bytes = 0;

  get last(): Orders {
    return this.messages.at(-1) as Orders;
  }

  /** The message that has room for something of this size. */
  withRoom(bytes: number): Orders {
    if (this.bytes >= LIMITS.batchBytes) {
      this.messages.push(Orders.create());
      this.bytes = 0;
    }
    this.bytes += bytes;
    return this.last;
  }
}

/** A round's decisions in the engines' terms. All but assignments and replies goes last, after what it may concern. */
export class OutgoingOrders {
  private readonly lists = new Map<EngineView, OrderList>();

  constructor(plan: PlanView, cache: SessionCache, notifier: SessionNotifier) {
    for (const [slot, attempts] of runsBySlot(plan.assignments)) {
      const { engine, queue } = slot;
      const cursor = cache.cursorOf(queue);
      const { record, runtimeBytes, facts } = cursor.cached;
      const isNew = notifier.add(cursor.cached, engine);
      let bytes = ASSIGNMENT_BYTES + (isNew ? runtimeBytes : 0);
      const tasks = attempts.map(({ task: { index }, number }) => {
        const { input, command, data = NONE, checkpoint, references = NONE, bytes: size } = cursor.task(index);
        bytes += size + TASK_BYTES + (checkpoint ? Checkpoint.encode(checkpoint).finish().length : 0);
        return { index, attempt: number, input: checkpoint ? undefined : input, command, data, checkpoint, references };
      });
      this.listOf(engine)
        .withRoom(bytes)
        .assignments.push({
          slot: slot.number,
          sessionId: record.id,
          runtime: isNew ? record.runtime : undefined,
          rank: isNew ? cursor.cached.engines++ : 0,
          tasks,
          maxTimeMs: timeLimitMs(queue.session),
          stateVersion: facts?.stateVersion ?? 0,
          slots: queue.shape.slots,
          gpus: queue.shape.resources.find(([name]) => name === 'gpus')?.[1] ?? 0,
        });
    }
    for (const { slot, task, number } of plan.stops) {
      this.listOf(slot.engine).stops.push({
        sessionId: task.queue.session.spec.id,
        index: task.index,
        attempt: number,
      });
    }
    for (const { engine, number } of plan.recalls) this.of(engine).recalls.push(number);
    for (const { engine, hash } of plan.syncs) this.of(engine).syncs.push(hash);
  }

  of(engine: EngineView): Orders {
    return this.listOf(engine).last;
  }

  /** It goes with the first acknowledgement, after which the engine would not ask again. */
  reply(engine: EngineView, reply: Reply): void {
    this.listOf(engine).messages[0]?.replies.push(reply);
  }

  finish(): Map<EngineView, Orders[]> {
    const orders = new Map<EngineView, Orders[]>();
    for (const [engine, list] of this.lists) {
      list.last.stops = packAttempts(list.stops);
      orders.set(engine, list.messages);
    }
    return orders;
  }

  private listOf(engine: EngineView): OrderList {
    let list = this.lists.get(engine);
    if (!list) this.lists.set(engine, (list = new OrderList()));
    return list;
  }
}
