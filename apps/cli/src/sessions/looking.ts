import { firstLine } from '@gridloom/errors';
import { selectTasks } from '@gridloom/formats';
import { formatDuration } from '@gridloom/formats/units';
import { LIMITS, type Session, SessionServiceService as Sessions } from '@gridloom/proto';
import { pages, taskBatches } from '@gridloom/rpc';
import { endedCount, type SessionStatus, sessionView, type TaskStatus, taskView } from '@gridloom/views';
import { connectBriefly } from '../grid.ts';
import type { DataOptions, SessionsOptions, StatusOptions, TasksOptions } from '../options.ts';
import { print, printable, printJson, printList } from '../terminal/output.ts';
import { readTree, treeLines } from './tree.ts';

function timeBetween(from: string | null | undefined, to: string | null | undefined): string | undefined {
  return from && to ? formatDuration(Date.parse(to) - Date.parse(from)) : undefined;
}

export async function status(sessionId: string, options: StatusOptions): Promise<void> {
  const connection = await connectBriefly(options);
  const session = sessionView((await connection.call(Sessions.getSession, { sessionId })).session as Session);
  const tree = options.tree ? await readTree(connection, sessionId) : undefined;
  if (options.json) return printJson({ ...session, tree });

  const { total, ...counts } = session.counts;
  const states = Object.entries(counts).filter(([, count]) => count > 0);
  const fields = {
    session: session.id,
    name: session.name,
    state: session.closed ? session.state : `${session.state}, and open for more tasks`,
    tasks: [`${total} in all`, ...states.map(([state, count]) => `${count} ${state}`)].join(', '),
    owner: session.owner,
    pool: session.pool,
    priority: session.priority,
    libraries: session.libraries.join(' ') || null,
    opened: session.createdAt,
    took: timeBetween(session.createdAt, session.endedAt),
    error: session.error && firstLine(session.error),
    blocked: session.blocked,
    warning: session.warning,
  };
  const known = Object.entries(fields).filter(([, value]) => value !== null && value !== undefined);
  await print(known.map(([label, value]) => `${label.padEnd(10)}${printable(String(value))}`).join('\n'));
  if (tree) await print(treeLines(tree).join('\n'));
}

export async function listSessions(options: SessionsOptions): Promise<void> {
  const connection = await connectBriefly(options);
  let left = options.limit ?? Infinity;
  async function* batches(): AsyncGenerator<SessionStatus[]> {
    const read = (cursor: string) =>
      connection.call(Sessions.listSessions, { cursor, limit: Math.min(left, LIMITS.pageItems), active: false });
    for await (const { sessions } of pages(read)) {
      yield sessions.map(sessionView);
      if ((left -= sessions.length) <= 0) return;
    }
  }
  await printList(
    batches(),
    options,
    {
      ID: ({ id }) => id,
      NAME: ({ name }) => name,
      STATE: ({ state }) => state,
      ENDED: ({ counts }) => `${endedCount(counts)}/${counts.total}`,
      FAILED: ({ counts }) => counts.failed,
      PRIORITY: ({ priority }) => priority,
      POOL: ({ pool }) => pool,
      OWNER: ({ owner }) => owner,
      OPENED: ({ createdAt }) => createdAt?.replace(/\.\d+/, ''),
    },
    'there are no sessions',
  );
}

export async function listTasks(sessionId: string, options: TasksOptions): Promise<void> {
  const connection = await connectBriefly(options);
  async function* batches(): AsyncGenerator<TaskStatus[]> {
    for await (const tasks of taskBatches(connection, { sessionId }))
      yield tasks.map(taskView).filter(({ state }) => state === (options.state ?? state));
  }
  await printList(
    batches(),
    options,
    {
      INDEX: ({ index }) => index,
      NAME: ({ name }) => name,
      STATE: ({ state }) => state,
      PROGRESS: ({ progress, state }) => (state === 'succeeded' ? undefined : progress),
      EXIT: ({ exitCode }) => exitCode,
      ATTEMPTS: ({ attempts }) => attempts.at(-1)?.number ?? 0,
      ENGINE: ({ attempts }) => attempts.at(-1)?.engine,
      TOOK: ({ attempts }) => timeBetween(attempts.at(-1)?.startedAt, attempts.at(-1)?.endedAt),
      COMMAND: ({ command, barrier }) => (barrier ? '(barrier)' : [command ?? []].flat().join(' ')),
      ERROR: ({ error }) => firstLine(error ?? ''),
    },
    'there are no such tasks',
  );
}

export async function explain(sessionId: string, task: string | undefined, options: DataOptions): Promise<void> {
  const connection = await connectBriefly(options);
  const answer = await connection.call(Sessions.explain, {
    sessionId,
    task: task === undefined ? undefined : selectTasks(task),
  });
  await (options.json ? printJson(answer) : print(answer.summary.split('\n').map(printable).join('\n')));
}
