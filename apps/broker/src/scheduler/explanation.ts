import { formatDuration } from '@gridloom/formats';
import type { ExplainResponse, Reason } from '@gridloom/proto';
import {
  explainBlock,
  explainHold,
  explainQueue,
  type Pool,
  type Session,
  type Task,
  type TaskQueue,
} from '@gridloom/scheduling';
import type { Book } from './book.ts';
import { blockWords, counted, engineWords, holdWords, placementWords, warningWords } from './words.ts';

/** A session with more shapes than this is explained by those with the earliest tasks. */
const EXPLAINED_QUEUES = 10;

class Explanation {
  private readonly lines: string[] = [];
  private readonly reasons: Reason[] = [];

  constructor(private readonly pool: Pool) {}

  finish(): ExplainResponse {
    return { summary: this.lines.join('\n'), reasons: this.reasons };
  }

  say(kind: string, text: string): void {
    this.lines.push(text);
    this.reasons.push({ kind, engines: 0, text });
  }

  /** One line such as "40 engines: 31 fail `memoryMb >= 4096`, 2 blacklisted, 7 busy; this session has 3 slots". */
  waitingIn(queue: TaskQueue, prefix = ''): void {
    const { session } = queue;
    const { hold, engines, refusals, free } = explainQueue(this.pool, queue);
    const causes: Reason[] = refusals.map(({ refusal, engines }) => ({
      kind: refusal.kind,
      engines,
      text: `${engines} ${engineWords(refusal, engines)}`,
    }));
    if (free > 0) causes.push({ kind: 'free', engines: free, text: `${free} free` });
    if (engines === 0) causes.push({ kind: 'no-engines', engines: 0, text: 'the pool has no engines' });
    const fleet = `${engines > 0 ? `${counted(engines, 'engine')}: ` : ''}${causes.map(({ text }) => text).join(', ')}`;

    const { policy } = this.pool.settings;
    const own = `this session has ${counted(session.slots.length, 'slot')} under the ${policy} policy`;
    const standing = { kind: hold?.kind ?? 'share', engines: 0, text: hold ? holdWords(hold, session) : own };
    this.lines.push(`${prefix}${fleet}; ${standing.text}`);
    this.reasons.push(...causes, standing);
  }

  held(task: Task): boolean {
    const hold = explainHold(this.pool, task);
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

  blocked(session: Session, index?: number): boolean {
    const found = explainBlock(session, index);
    if (found)
      this.say(found.block.kind === 'obstacle' ? 'blocked' : 'dependency', blockWords(found.index, found.block));
    return found !== undefined;
  }

  placed({ index, attempts }: Task): void {
    for (const attempt of attempts) {
      const { slot } = attempt;
      const why = placementWords(this.pool, attempt) ?? 'it was free and eligible';
      const doing = slot.first === attempt ? 'runs' : 'is queued as a spare task';
      this.say('placement', `task ${index} ${doing} on ${slot.engine.name}: ${why}`);
    }
  }
}

function explainSession(explanation: Explanation, { session }: Book): void {
  const waiting = session.allQueues.filter((queue) => queue.waiting + queue.copies.size > 0);
  for (const queue of waiting.sort((a, b) => a.order - b.order).slice(0, EXPLAINED_QUEUES)) {
    const next = queue.peek();
    const which = next ? `task ${next.index} and its like: ` : 'redundant attempts: ';
    explanation.waitingIn(queue, waiting.length > 1 || !next ? which : '');
  }

  const held = session.allQueues.reduce((sum, queue) => sum + queue.held, 0);
  for (const task of held > 0 ? session.tasks.values() : []) if (explanation.held(task)) break;
  if (held > 1) explanation.say('held', `${held - 1} more wait out a back-off or for a certain engine`);
  if (explanation.blocked(session) || waiting.length + held > 0) return;
  if (session.done)
    return explanation.say('stopping', `its stop commands are running on ${counted(session.lingering.size, 'engine')}`);

  if (session.paused) explanation.say('paused', 'the session is paused');
  const open = session.closed ? '' : ', and the session is open for more';
  explanation.say('nothing-waits', `nothing waits: ${counted(session.slots.length, 'task')} running${open}`);
}

/** Undefined if the session or the task has ended. */
export function explain(
  pool: Pool,
  book: Book,
  stored?: { index: number; shape: number },
): ExplainResponse | undefined {
  const { session } = book;
  if (session.ended) return undefined;
  const explanation = new Explanation(pool);
  const warning = warningWords(pool, session) ?? book.idleOptions;
  if (warning !== undefined) explanation.say('warning', warning);

  if (!stored) explainSession(explanation, book);
  else {
    const task = session.tasks.get(stored.index);
    const cursor = book.cursors.get(stored.shape);
    if (!cursor || task?.state === 'ended' || (!task && cursor.knows(stored.index))) return undefined;
    if (task?.state === 'placed') explanation.placed(task);
    else if (task ? !explanation.held(task) : !explanation.blocked(session, stored.index)) {
      const next = cursor.queue.peek();
      if (next && next !== task)
        explanation.say('order', `task ${stored.index} waits its turn; task ${next.index} is next`);
      explanation.waitingIn(cursor.queue);
    }
  }
  return explanation.finish();
}
