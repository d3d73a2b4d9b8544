/** A round asks three questions in order: which session gets the next slot, which of its tasks, and on which engine. */
import { stopLeftoversInTheWay } from './flow/leftovers.ts';
import { openPostscript } from './flow/postscripts.ts';
import { chooseEngine } from './placement/choice.ts';
import { placeElsewhere, placeShunning } from './placement/elsewhere.ts';
import { queueRefusal } from './placement/refusal.ts';
import { reserveIfStarved } from './placement/reservation.ts';
import { startSlot } from './placement/slots.ts';
import { bundle, recallForIdle, tendOpenSlots } from './placement/spare.ts';
import { failHandoverCycles } from './sessions/handovers.ts';
import { settleFlows } from './sessions/settle.ts';
import { ask, Plan, type Pool, queueChanged, type Session, type TaskQueue, tell } from './state/index.ts';

/** A round stops after this many placements, so that it never blocks for long. The price is one more commit. */
const ROUND_PLACEMENTS = 1000;
/** Ranking the classes for a queue anew counts as this many placements. */
const RANKING_COST = 5;
/** Spare tasks need no choice of engine, so a round can afford more of them. */
const ROUND_SPARE_TASKS = 20_000;

/** Deals with a queue's next task. False if the queue can do nothing more in this round. */
function placeNext(pool: Pool, queue: TaskQueue, random: () => number): boolean {
  if (queueRefusal(pool, queue)) {
    queue.unreserveAll();
    return false;
  }
  if (queue.elsewhere.size > 0 && placeShunning(pool, queue, random)) return true;
  if (ask(pool.steps.place, queue, random)) return true;

  const task = queue.peek();
  if (!task) return false;
  if (placeElsewhere(pool, task, random)) return true;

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
  if (session.frozen || session.done) return;
  if (session.leftovers.size > 0) stopLeftoversInTheWay(pool, session);
  if (session.handovers) failHandoverCycles(pool, session, session.handovers);
  tell(pool.steps.review, session);
  if (session.flow?.postscripts.length) openPostscript(pool, session, session.flow);
}

/** Decides what happens next, and returns that together with all that the events since the last round decided. */
export function planRound(pool: Pool, random: () => number): Plan {
  pool.timers.runDue(pool.nowMs);
  if (pool.flowing.size > 0) settleFlows(pool);
  pool.shares.settle();

  fillFreeSlots(pool, random);
  // Spare tasks come last, so that none queues behind a busy engine while a free one could run it.
  if (!pool.plan.more) {
    tell(pool.steps.slotsFilled);
    tendOpenSlots(pool, ROUND_SPARE_TASKS);
    recallForIdle(pool, random);
  }

  const { plan } = pool;
  for (const session of plan.changedSessions) review(pool, session);
  pool.plan = new Plan();
  pool.round++;
  return plan;
}
