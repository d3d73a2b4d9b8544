import { formatDuration } from '@gridloom/formats';
import type { ExplainResponse, Reason } from '@gridloom/proto';
import type { QueueView, Refusal, Scheduler, TaskView } from '@gridloom/scheduling';
import type { CachedSession } from '../sessions/cached-session.ts';
import {
  blockWords,
  counted,
  engineWords,
  holdWords,
  placementWords,
  waitWords,
  warningWords,
} from './reason-texts.ts';

/** A session with more shapes than this is explained by those with the earliest tasks. */
const EXPLAINED_QUEUES = 10;
const NAMED_HOLDERS = 3;

class Explanation {
  private readonly lines: string[] = [];
  private readonly reasons: Reason[] = [];

  constructor(
    private readonly scheduler: Scheduler,
    private readonly cached: CachedSession,
  ) {}

  finish(): ExplainResponse {
    return { summary: this.lines.join('\n'), reasons: this.reasons };
  }

  say(kind: string, text: string): void {
    this.lines.push(text);
    this.reasons.push({ kind, engines: 0, text });
  }

  /** One line such as "40 engines: 31 fail `memoryMb >= 4096`, 2 blacklisted, 7 busy; this session has 3 slots". */
  waitingIn(queue: QueueView, prefix = ''): void {
    const { session } = queue;
    const { hold, engines, refusals, free } = this.scheduler.explainQueue(queue);
    const causes: Reason[] = refusals.map(({ refusal, engines }) => ({
      kind: refusal.kind,
      engines,
      text: `${engines} ${engineWords(refusal, engines)}`,
    }));
    if (free > 0) causes.push({ kind: 'free', engines: free, text: `${free} free` });
    if (engines === 0) causes.push({ kind: 'no-engines', engines: 0, text: 'the pool has no engines' });
    const fleet = `${engines > 0 ? `${counted(engines, 'engine')}: ` : ''}${causes.map(({ text }) => text).join(', ')}`;

    const { policy } = this.scheduler.settings();
    const own = `this session has ${counted(session.slots.length, 'slot')} under the ${policy} policy`;
    const standing = {
      kind: hold?.kind ?? 'share',
      engines: 0,
      text: hold ? holdWords(hold, this.cached) : own,
    };
    this.lines.push(`${prefix}${fleet}; ${standing.text}`);
    this.reasons.push(...causes, standing);
    if (free === 0 || hold) this.holders(queue, hold);
    if (queue.shape.cleanup && session.abandoned && queue.runningSlots === 0)
      this.say('cleanup', 'a cleanup keeps the session from its end; "gridloom skip" lets it end without');
  }

  /** Names the other sessions that have what a queue waits for, and says so if their hosts are stuck in `setup`. */
  private holders(queue: QueueView, hold: Refusal | undefined): void {
    const held = new Map<string, { tasks: number; settingUp: number }>();
    for (const slot of this.scheduler.holdersFor(queue, hold)) {
      const { session } = slot.queue;
      if (session === queue.session) continue;
      const { tasks = 0, settingUp = 0 } = held.get(session.spec.id) ?? {};
      held.set(session.spec.id, { tasks: tasks + 1, settingUp: settingUp + Number(slot.settingUp === slot.first) });
    }
    const most = [...held].sort(([, a], [, b]) => b.tasks - a.tasks).slice(0, NAMED_HOLDERS);
    const words = most.map(
      ([id, { tasks, settingUp }]) =>
        `${counted(tasks, 'task')} of session ${id}${settingUp > 0 ? ` (${settingUp} still in setup)` : ''}`,
    );
    if (words.length > 0) this.say('holders', `${hold ? 'the limit is' : 'the slots are'} held by ${words.join(', ')}`);
  }

  settingUp(): void {
    const slots = this.cached.session.slots.filter(({ settingUp, first }) => settingUp === first);
    const [longest] = slots.sort((a, b) => a.startedMs - b.startedMs);
    if (!longest) return;
    const time = formatDuration(Math.round(this.scheduler.nowMs() - longest.startedMs));
    this.say(
      'setting-up',
      `the module's loading, setup or update has not returned in ${counted(slots.length, 'slot')}, on ${longest.engine.name} for ${time}; taskMaxTime limits that`,
    );
  }

  held(task: TaskView): boolean {
    const hold = this.scheduler.explainHold(task);
    if (!hold) return false;
    const left = formatDuration(hold.remainingMs);
    const why = {
      'back-off': `backs off for ${left} more after ${counted(task.particulars.failures, 'failure')}`,
      affinity: `waits up to ${left} more for ${hold.engine ?? ''}, which ran its affinity tag`,
      elsewhere: 'waits for an engine that it has neither failed on nor been moved from',
    }[hold.kind];
    this.say(hold.kind, `task ${task.index} ${why}`);
    return true;
  }

  blocked(index?: number): boolean {
    const found = this.scheduler.explainBlock(this.cached.session, index);
    if (found)
      this.say(
        found.block.kind === 'obstacle' ? 'blocked' : 'dependency',
        blockWords(found.index, found.block, this.cached),
      );
    return found !== undefined;
  }

  placed({ index, attempts }: TaskView): void {
    for (const attempt of attempts) {
      const { slot } = attempt;
      const why = placementWords(this.scheduler, attempt) ?? 'it was free and eligible';
      const running = slot.settingUp === attempt ? "waits for the module's setup" : 'runs';
      const doing = slot.first === attempt ? running : 'is queued as a spare task';
      this.say('placement', `task ${index} ${doing} on ${slot.engine.name}: ${why}`);
    }
  }
}

function explainSession(explanation: Explanation, { scheduler, session, unmetWaits }: CachedSession): void {
  explanation.settingUp();
  const waiting = session.allQueues.filter((queue) => queue.waiting + queue.copies.size > 0);
  for (const queue of waiting.sort((a, b) => a.order - b.order).slice(0, EXPLAINED_QUEUES)) {
    const next = queue.peek();
    const which = next ? `task ${next.index} and its like: ` : 'redundant attempts: ';
    explanation.waitingIn(queue, waiting.length > 1 || !next ? which : '');
  }

  const held = session.allQueues.reduce((sum, queue) => sum + queue.held, 0);
  for (const task of held > 0 ? session.tasks.values() : []) if (explanation.held(task)) break;
  if (held > 1) explanation.say('held', `${held - 1} more wait out a back-off or for a certain engine`);
  if (session.paused && waiting.length === 0) explanation.say('paused', 'the session is paused');
  const stall = scheduler.errorWaitOf(session);
  if (stall !== undefined) explanation.say('error-wait', `the session is in error-wait: ${stall}`);
  if (session.start !== 'met' && !session.abandoned && waiting.length === 0)
    return explanation.say('unstarted', `the session ${waitWords(unmetWaits.filter(({ atStart }) => atStart))}`);
  if (explanation.blocked() || waiting.length + held > 0) return;
  if (session.leftovers.size > 0 && session.closed && session.endedTasks >= session.total)
    return explanation.say('stopping', `it waits for ${counted(session.slots.length, 'attempt')} to stop`);
  if (session.done)
    return explanation.say('stopping', `its stop commands are running on ${counted(session.lingering.size, 'engine')}`);

  const open = session.closed ? '' : ', and the session is open for more';
  explanation.say('nothing-waits', `nothing waits: ${counted(session.slots.length, 'task')} running${open}`);
}

/** Undefined if the session or the task has ended. */
export function explain(cached: CachedSession, stored?: { index: number; shape: number }): ExplainResponse | undefined {
  const { scheduler, session } = cached;
  if (session.ended) return undefined;
  const explanation = new Explanation(scheduler, cached);
  const warning = warningWords(scheduler, session) ?? cached.idleOptions;
  if (warning !== undefined) explanation.say('warning', warning);

  if (!stored) explainSession(explanation, cached);
  else {
    const task = session.tasks.get(stored.index);
    const cursor = cached.cursors.get(stored.shape);
    if (!cursor || task?.state === 'ended' || (!task && cursor.knows(stored.index))) return undefined;
    if (task?.state === 'placed') explanation.placed(task);
    else if (task?.particulars.handedTo !== undefined) {
      const { handedTo } = task.particulars;
      explanation.say(
        'handed-over',
        `task ${task.index} has handed its answer to task ${handedTo}, and ends when that does`,
      );
      explanation.blocked(handedTo);
    } else if (task && task.state !== 'blocked' ? !explanation.held(task) : !explanation.blocked(stored.index)) {
      const next = cursor.queue.peek();
      if (next && next !== task)
        explanation.say('order', `task ${stored.index} waits its turn; task ${next.index} is next`);
      explanation.waitingIn(cursor.queue);
    }
  }
  return explanation.finish();
}
