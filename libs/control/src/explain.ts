import {
  type ExplainRequest,
  type ExplainResponse,
  OUTCOMES,
  type Reason,
  SESSION_STATES,
  type Task,
  TASK_STATES,
} from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';
import type { SessionDirectory } from './session-directory.ts';
import { requireTask } from './picks.ts';

const reason = (kind: string, text: string): Reason => ({ kind, engines: 0, text });

function earlierAttempts({ attempts }: Task): Reason[] {
  return attempts
    .filter(({ endedAt }) => endedAt)
    .map(({ number, engine, outcome, error }) => {
      const cause = error && `: ${error.split('\n', 1)[0] ?? ''}`;
      return reason('attempt', `attempt ${number} on ${engine} ended as ${OUTCOMES[outcome]}${cause}`);
    });
}

/** The scheduler explains what is open. What has ended is explained from what it wrote down. */
export class ExplainControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly schedulers: Schedulers,
  ) {}

  async explain(caller: Principal, { sessionId, task: selector }: ExplainRequest): Promise<ExplainResponse> {
    const identity = await this.directory.identify(caller, sessionId);
    const index = selector && (await requireTask(this.db, identity, selector));

    const ended = (): Promise<ExplainResponse | undefined> =>
      index === undefined ? this.endedSession(caller, sessionId) : this.endedTask(identity.key, index);
    const stored = await ended();
    if (stored) return stored;

    const live = await this.schedulers.ask(identity.pool, { kind: 'explain', sessionKey: identity.key, index });
    if ('summary' in live) return live as ExplainResponse;
    return (await ended()) ?? { summary: 'it is ending', reasons: [] };
  }

  private async endedSession(caller: Principal, id: string): Promise<ExplainResponse | undefined> {
    const { endedAt, state, error } = (await this.directory.read(caller, id)).session;
    if (!endedAt) return undefined;
    const summary = `the session has ended as ${SESSION_STATES[state]}${error && `: ${error}`}`;
    return { summary, reasons: [reason('ended', summary)] };
  }

  private async endedTask(sessionKey: number, index: number): Promise<ExplainResponse | undefined> {
    const page = { sessionKey, fromIndex: index, limit: 1, selector: { index }, withValues: false };
    const [task] = await store.listTasks(this.db, page);
    if (!task?.result) return undefined;

    const reasons = [
      reason('ended', `task ${index} has ended as ${TASK_STATES[task.state]}`),
      ...earlierAttempts(task),
    ];
    const decisive = task.attempts.findLast(({ outcome }) => OUTCOMES[outcome] === TASK_STATES[task.state]);
    if (decisive && decisive.error === task.result.error && TASK_STATES[task.state] !== 'cancelled') {
      const placement = await store.readPlacement(this.db, sessionKey, index);
      const why = placement ?? "it was free and eligible, and the session's selection picked it among equals";
      reasons.push(reason('placement', `it ran on ${decisive.engine}: ${why}`));
    }
    return { summary: reasons.map(({ text }) => text).join('\n'), reasons };
  }
}
