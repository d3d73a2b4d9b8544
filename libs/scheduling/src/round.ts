/** A round asks three questions in order: which session gets the next slot, which of its tasks, and on which engine. */
import { requestSyncs } from './engines/syncs.ts';
import { openPostscript } from './flow/postscripts.ts';
import { settleFlows } from './flow/settle.ts';
import { awaitsOnlyOthers } from './flow/standing.ts';
import { chooseEngine } from './placement/choice.ts';
import { queueRefusal } from './placement/refusal.ts';
import { reserveIfStarved, unreserveAll } from './placement/reservation.ts';
import { startSlot } from './placement/slots.ts';
import { bundle, recallForIdle, tendOpenSlots } from './placement/spare.ts';
import { Plan } from './plan.ts';
import type { Pool } from './pool.ts';
import { placeElsewhere, placeShunning } from './sessions/elsewhere.ts';
import { stopLeftoversInTheWay } from './sessions/leftovers.ts';
import { queueChanged, type TaskQueue } from './sessions/queue.ts';
import { placeCopy } from './sessions/rescheduler.ts';
import type { Session } from './sessions/session.ts';
import { giveUpIfNoEngineIsLeft } from './sessions/setup-failures.ts';
import { placeByAffinity } from './sessions/task-affinity.ts';
import { preemptIfDue } from './shares/preemption.ts';

/** A round stops after this many placements, so that it never blocks for long. The price is one more commit. */
const ROUND_PLACEMENTS = 1000;
/** Ranking the classes for a queue anew counts as this many placements. */
const RANKING_COST = 5;
/** Spare tasks need no choice of engine, so a round can afford more of them. */
const ROUND_SPARE_TASKS = 20_000;

/** Deals with a queue's next task. False if the queue can do nothing more in this round. */
function placeNext(pool: Pool, queue: TaskQueue, random: () => number): boolean {
  if (queueRefusal(pool, queue)) {
    unreserveAll(queue);
    return false;
  }
  if (queue.elsewhere.size > 0 && placeShunning(pool, queue, random)) return true;
  if (placeCopy(pool, queue, random)) return true;

  const task = queue.peek();
  if (!task) return false;
  if (placeByAffinity(pool, task) || placeElsewhere(pool, task, random)) return true;

  const choice = chooseEngine(pool, queue, random);
  if (choice) bundle(pool, startSlot(pool, task, choice.engine, choice.placement));
  else reserveIfStarved(pool, queue);
  return choice !== undefined;
}

function fillFreeSlots(pool: Pool, random: () => number): void {
  const parked: TaskQueue[] = [];
  const unpark = (): void => {
    for (const queue of parked.splice(0)) {
      queue.parked = false;
      queueChanged(pool, queue);
    }
  };
  for (let placed = 0; pool.fleet.freeEngines > 0;) {
    const queue = pool.shares.next()?.queues.peek();
    if (!queue) break;
    if (placed >= ROUND_PLACEMENTS) {
      pool.plan.more = true;
      break;
    }
    const { candidates } = queue.requirements;
    const reserved = !queue.plain && queue.reserved.size > 0 ? [...queue.reserved] : undefined;
    const progressed = placeNext(pool, queue, random);
    // Others may have been turned away from an engine that is no longer kept for this queue.
    if (reserved?.some((engine) => engine.reservedFor !== queue)) unpark();
    if (queue.requirements.candidates !== candidates) placed += RANKING_COST;
    if (progressed) placed++;
    else {
      queue.parked = true;
      parked.push(queue);
      queueChanged(pool, queue);
    }
  }
  unpark();
}

/** What can be said of a session only once the round has started all of it that it could. */
function review(pool: Pool, session: Session): void {
  const { flow, owner } = session;
  if (session.frozen || session.done) return;
  if (session.leftovers.size > 0) stopLeftoversInTheWay(pool, session);
  giveUpIfNoEngineIsLeft(pool, session);
  if (!flow) return;
  if (flow.postscripts.length > 0) openPostscript(pool, session, flow);
  if (session.awaitsOthers === awaitsOnlyOthers(session)) return;
  session.awaitsOthers = !session.awaitsOthers;
  owner.orderChanged();
  pool.plan.more ||= pool.settings.schemes.has(owner.name);
}

/** Decides what happens next, and returns that together with all that the events since the last round decided. */
export function planRound(pool: Pool, nowMs: number, random: () => number): Plan {
  pool.nowMs = nowMs;
  pool.timers.runDue(nowMs);
  if (pool.flowing.size > 0) settleFlows(pool);
  pool.shares.settle();

  fillFreeSlots(pool, random);
  // Spare tasks come last, so that none queues behind a busy engine while a free one could run it.
  if (!pool.plan.more) {
    requestSyncs(pool);
    preemptIfDue(pool);
    tendOpenSlots(pool, ROUND_SPARE_TASKS);
    recallForIdle(pool, random);
  }

  const { plan } = pool;
  for (const session of plan.changedSessions) review(pool, session);
  pool.plan = new Plan();
  pool.round++;
  return plan;
}

/** When a round is due even if nothing happens. */
export function nextWakeMs(pool: Pool): number | undefined {
  return pool.timers.nextMs;
}
