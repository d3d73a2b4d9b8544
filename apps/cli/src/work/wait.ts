import { firstLine } from '@gridloom/errors';
import { formatDuration } from '@gridloom/formats/units';
import { type ExplainResponse, type Session, SessionServiceService as Sessions, SessionState } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import { endedCount, formatRate, sessionView } from '@gridloom/views';
import { EXIT } from '../exit.ts';
import { connectPatiently } from '../grid.ts';
import type { DataOptions } from '../options.ts';
import { note, printable, printJson } from '../terminal/output.ts';
import { Progress } from '../terminal/progress.ts';

/** When tasks wait and none has run for this long, the reason is looked up and shown. */
const STALL_MS = 3000;

interface Following {
  onStall?: (why: ExplainResponse) => void;
  onChange?: (session: Session) => void;
  /** Whether error-wait counts only once the session is closed, since the caller is still adding tasks. */
  untilClosed?: boolean;
}

/** Shows progress until the session ends or waits for a person, and returns it as it then stands. */
export async function follow(
  connection: Connection,
  sessionId: string,
  progress: Progress,
  { onStall, onChange, untilClosed }: Following = {},
): Promise<Session> {
  let last: Session | undefined;
  let stall: NodeJS.Timeout | undefined;
  const explainStall = (): void => {
    connection.call(Sessions.explain, { sessionId, task: undefined }).then(
      (why) => {
        if (last?.endedAt) return;
        for (const line of why.summary.split('\n')) progress.say(`waiting: ${printable(line)}`);
        onStall?.(why);
      },
      () => undefined,
    );
  };
  try {
    for await (const { session } of connection.stream(Sessions.watchSession, () => ({ sessionId }))) {
      if (!session?.counts) continue;
      if (session.warning !== '' && session.warning !== last?.warning) progress.say(`warning: ${session.warning}`);
      last = session;
      progress.update(session.counts);
      clearTimeout(stall);
      onChange?.(session);
      if (session.state === SessionState.ERROR_WAIT && (session.closed || !untilClosed)) break;
      if (session.counts.running === 0 && (session.counts.waiting > 0 || !session.closed))
        stall = setTimeout(explainStall, STALL_MS);
    }
  } finally {
    clearTimeout(stall);
  }
  return last as Session;
}

/** Says how a session ended, and sets the exit code by it. */
export async function conclude(session: Session, { json }: DataOptions, canSteer = true): Promise<void> {
  const status = sessionView(session);
  const { counts } = status;
  const tookMs = Math.max(1, (session.endedAt?.getTime() ?? Date.now()) - (session.createdAt?.getTime() ?? 0));
  const outcomes = (['succeeded', 'failed', 'cancelled', 'skipped', 'waiting'] as const).filter(
    (state) => counts[state] > 0,
  );
  const tally = outcomes.map((state) => `${counts[state]} ${state}`).join(', ') || 'no tasks';
  if (status.error !== null) note(`gridloom: ${printable(firstLine(status.error))}`);
  note(
    `session ${status.id} ${status.state}: ${tally} in ${formatDuration(tookMs)} (${formatRate((1000 * endedCount(counts)) / tookMs)})`,
  );
  if (status.blocked !== null) note(printable(status.blocked));
  if (status.blocked !== null && canSteer)
    note(`go on with "gridloom retry ${status.id}" or "gridloom skip ${status.id} TASK"`);
  if (json) await printJson(status);
  if (session.state !== SessionState.SUCCEEDED) process.exitCode = EXIT.failedWork;
}

export async function wait(id: string, options: DataOptions): Promise<void> {
  const connection = await connectPatiently(options);
  const progress = new Progress();
  const session = await follow(connection, id, progress).finally(() => progress.end());
  await conclude(session, options);
}
