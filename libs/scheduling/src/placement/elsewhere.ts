/**
 * An engine that fails everything at once is always the free one, and would use up every task's retries. So a task
 * that is on its last retry, has failed twice on one engine or was moved waits, outside its queue, for an engine that
 * it has not tried. The price is an idle engine while all the others are busy.
 */
import { insists, requeue, shuns } from '../sessions/retries.ts';
import { type Engine, type Pool, queueChanged, type Task, type TaskQueue } from '../state/index.ts';
import { someCandidate } from './candidates.ts';
import { chooseEngine } from './choice.ts';
import { standingRefusal } from './refusal.ts';
import { startSlot } from './slots.ts';

/** This often a waiting task checks that there still is another engine. */
const RECHECK_MS = 5000;
/** Only so many of a queue's waiting tasks are tried at a time, in turn. */
const LOOKS = 8;

function startElsewhere(pool: Pool, task: Task, random: () => number): boolean {
  const choice = chooseEngine(pool, task.queue, random, (engine) => shuns(task, engine));
  if (choice) startSlot(pool, task, choice.engine, choice.placement);
  return choice !== undefined;
}

/** Starts or holds the next task of a queue if it shuns some engine. False if any engine will do. */
export function placeElsewhere(pool: Pool, task: Task, random: () => number): boolean {
  return insists(task) && (startElsewhere(pool, task, random) || holdForAnother(pool, task));
}

/** Takes the next task out of its queue to wait for an engine that it does not shun. False if there is none. */
export function holdForAnother(pool: Pool, task: Task): boolean {
  const { queue, particulars } = task;
  if (!someCandidate(pool, queue, (engine) => !shuns(task, engine) && !standingRefusal(pool, queue, engine)))
    return false;

  pool.timers.cancel(particulars.hold?.timer);
  const timer = pool.timers.at(pool.nowMs + RECHECK_MS, () => {
    task.edit().hold = undefined;
    queue.elsewhere.delete(task);
    requeue(pool, task);
  });
  task.edit().hold = { kind: 'elsewhere', timer };
  queue.remove(task, 'held');
  queue.held++;
  queue.elsewhere.add(task);
  queueChanged(pool, queue);
  return true;
}

function firstFew({ elsewhere }: TaskQueue): Task[] {
  const tasks: Task[] = [];
  for (const task of elsewhere) if (tasks.push(task) === LOOKS) break;
  return tasks;
}

/** Starts one of the tasks that wait for another engine, if one is free. */
export function placeShunning(pool: Pool, queue: TaskQueue, random: () => number): boolean {
  for (const task of firstFew(queue)) {
    if (startElsewhere(pool, task, random)) return true;
    queue.elsewhere.delete(task);
    queue.elsewhere.add(task);
  }
  return false;
}

/** Up to `most` of the tasks that wait for another engine and would take this one. Those passed over go to the back. */
export function awaiting({ elsewhere }: TaskQueue, engine: Engine, most: number): Task[] {
  const [found, passed]: [Task[], Task[]] = [[], []];
  for (const task of elsewhere) {
    (shuns(task, engine) ? passed : found).push(task);
    if (found.length >= most || passed.length >= most + LOOKS) break;
  }
  for (const task of passed) if (elsewhere.delete(task)) elsewhere.add(task);
  return found;
}
