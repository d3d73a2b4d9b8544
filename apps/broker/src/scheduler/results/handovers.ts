/** Gives the tasks that have handed their answers over the results that they wait for. A large value is only a hash. */
import { payloadBytes } from '@gridloom/proto';
import type { PlanView, Scheduler, SessionView, TaskView } from '@gridloom/scheduling';
import * as store from '@gridloom/store';

/** Of one session in one round. */
const AT_ONCE = { tasks: 10_000, bytes: 8 * 2 ** 20 };

export class Handovers {
  /** The sessions that have answers due. */
  private readonly due = new Set<SessionView>();

  constructor(
    private readonly db: store.Database,
    private readonly scheduler: Scheduler,
  ) {}

  /** Call once a plan is committed, when Postgres has every result. False if it did nothing, and so needs no round. */
  async afterCommit(plan: PlanView, isBeingRetried: (key: number) => boolean): Promise<boolean> {
    for (const session of plan.changedSessions) if (session.handovers?.due.size) this.due.add(session);
    let acted = false;
    for (const session of this.due) {
      if (session.frozen || isBeingRetried(session.key)) continue;
      this.due.delete(session);
      await this.passOn(session);
      acted = true;
    }
    return acted;
  }

  private async passOn(session: SessionView): Promise<void> {
    const { waiting, due } = session.handovers as NonNullable<SessionView['handovers']>;
    const indexes: number[] = [];
    for (const index of due) if (indexes.push(index) === AT_ONCE.tasks) break;
    const answers = await store.readAnswers(this.db, session.key, indexes, AT_ONCE.bytes);
    const next = answers.map((answer, at) => ({ index: indexes[at] as number, answer }));
    // One that has no result may get it below, and is then due again.
    next.sort((a, b) => Number(a.answer !== undefined) - Number(b.answer !== undefined));

    const room = { ...AT_ONCE };
    for (const { index, answer } of next) {
      if (room.tasks <= 0 || room.bytes <= 0) return;
      const bytes = 1 + payloadBytes(answer?.value) + (answer?.error.length ?? 0);
      const most = Math.min(room.tasks, Math.ceil(room.bytes / bytes));
      const heirs: TaskView[] = [];
      for (const task of (answer && waiting.get(index)) ?? []) if (heirs.push(task) === most) break;
      this.scheduler.apply({
        kind: 'answer-read',
        session,
        index,
        answer: answer && { ...answer, detail: answer },
        most,
      });
      room.tasks -= heirs.length;
      room.bytes -= heirs.length * bytes;
      // A chain unwinds in one round.
      for (const heir of session.abandoned ? [] : heirs)
        if (due.has(heir.index)) next.push({ index: heir.index, answer });
    }
  }
}
