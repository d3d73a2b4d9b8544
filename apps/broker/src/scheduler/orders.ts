import { type Assignment, type AttemptRef, LIMITS, Orders, packAttempts } from '@gridloom/proto';
import { type Engine, type Plan, runsBySlot, timeLimitMs } from '@gridloom/scheduling';
import type { Books } from './books.ts';

/** Allows for a task's framing, and for an assignment's own fields. */
const TASK_BYTES = 24;
const ASSIGNMENT_BYTES = 512;

/** One engine's orders for a round, cut into messages. */
class OrderList {
  readonly messages = [Orders.create()];
  readonly stops: AttemptRef[] = [];
  private bytes = 0;

  get last(): Orders {
    return this.messages.at(-1) as Orders;
  }

  assign(assignment: Assignment, bytes: number): void {
    if (this.bytes >= LIMITS.batchBytes) {
      this.messages.push(Orders.create());
      this.bytes = 0;
    }
    this.last.assignments.push(assignment);
    this.bytes += bytes;
  }
}

/** Puts a plan into the engines' terms. Stops and recalls go in the last message, after what they may concern. */
export function ordersFor(plan: Plan, books: Books): Map<Engine, Orders[]> {
  const lists = new Map<Engine, OrderList>();
  const listOf = (engine: Engine): OrderList => {
    let list = lists.get(engine);
    if (!list) lists.set(engine, (list = new OrderList()));
    return list;
  };

  for (const [slot, attempts] of runsBySlot(plan.assignments)) {
    const cursor = books.cursorOf(slot.queue);
    const { id: sessionId, spec } = cursor.book.record;
    let bytes = ASSIGNMENT_BYTES;
    const tasks = attempts.map(({ task: { index }, number }) => {
      const { input, command, bytes: size } = cursor.task(index);
      bytes += size + TASK_BYTES;
      return { index, attempt: number, input, command };
    });
    const maxTimeMs = timeLimitMs(slot.queue.session);
    listOf(slot.engine).assign(
      { slot: slot.number, sessionId, environment: spec.environment, tasks, maxTimeMs },
      bytes,
    );
  }
  for (const { slot, task, number } of plan.stops) {
    listOf(slot.engine).stops.push({ sessionId: task.queue.session.spec.id, index: task.index, attempt: number });
  }
  for (const { engine, number } of plan.recalls) listOf(engine).last.recalls.push(number);
  for (const { engine, library } of plan.syncs) listOf(engine).last.syncs.push(library);

  const orders = new Map<Engine, Orders[]>();
  for (const [engine, list] of lists) {
    list.last.stops = packAttempts(list.stops);
    orders.set(engine, list.messages);
  }
  return orders;
}
