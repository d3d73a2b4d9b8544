import type { Attempt, OutcomeName, TaskSelector } from '@gridloom/proto';
import { byName, LIMITS, Outcome, OUTCOMES, pairsOf, Payload, Task, TaskState, Usage } from '@gridloom/proto';
import { commandFrom, type DataColumns, dataText } from '../data.ts';
import type { Database, Sql } from '../database.ts';
import { readGatesOf } from '../flow/gates.ts';
import { expandRuns } from '../scheduler/slots.ts';
import { resultFrom, type ResultRow } from './read-results.ts';

const OUTCOME = byName(OUTCOMES);
const LISTED_ATTEMPTS = 20;
const LISTED_RANGES = 100;

export interface TaskPage {
  sessionKey: number;
  fromIndex: number;
  limit: number;
  selector: TaskSelector | undefined;
  indexes?: number[];
  withValues: boolean;
}

interface AttemptRow {
  index: number;
  number: number | null;
  engine: string | null;
  outcome: OutcomeName;
  startedAt: Date | null;
  endedAt: Date | null;
  error: string | null;
  exitCode: number | null;
  usage: Buffer | null;
}

function attemptFrom(row: AttemptRow): Attempt {
  return {
    number: row.number ?? 0,
    engine: row.engine ?? '',
    outcome: OUTCOME[row.outcome],
    startedAt: row.startedAt ?? undefined,
    endedAt: row.endedAt ?? undefined,
    error: row.error ?? '',
    exitCode: row.exitCode ?? undefined,
    usage: row.usage ? Usage.decode(row.usage) : undefined,
  };
}

/** The condition for a selector whose index and name are the parameters with these numbers. */
export function selectorSql({ index, name }: TaskSelector, indexParameter: number, nameParameter: number): string {
  return `${index === undefined ? `$${indexParameter}::int IS NULL` : `t.index = $${indexParameter}`}
    AND ${name === undefined ? `$${nameParameter}::text IS NULL` : `t.name = $${nameParameter}`}`;
}

async function readSpecs(
  sql: Sql,
  { sessionKey, fromIndex, limit, selector = {}, indexes }: TaskPage,
): Promise<Task[]> {
  const { rows } = await sql.query<DataColumns & { index: number; name: string | null; details: string | null }>(
    `SELECT index, name, kind, details, CASE WHEN kind IN ('command', 'barrier') THEN convert_from(data, 'UTF8') END AS data
     FROM (SELECT *, sum(bytes) OVER (ORDER BY index) - bytes AS bytes_before
           FROM (SELECT *, CASE kind WHEN 'command' THEN octet_length(data) ELSE 0 END + coalesce(octet_length(details), 0) AS bytes
                 FROM tasks t
                 WHERE session_key = $1 AND index >= $2 AND ${selectorSql(selector, 3, 4)} AND ($7::int[] IS NULL OR index = ANY($7))
                 ORDER BY index LIMIT $5) page) sized
     WHERE bytes_before < $6 ORDER BY index`,
    [sessionKey, fromIndex, selector.index, selector.name, limit, LIMITS.batchBytes, indexes],
  );
  return rows.map((row) =>
    Task.create({
      ...(JSON.parse(row.details ?? '{}') as Partial<Task>),
      index: row.index,
      name: row.name ?? '',
      state: TaskState.WAITING,
      command: commandFrom(row),
      barrier: row.kind === 'barrier' ? (JSON.parse(row.data) as Task['barrier']) : undefined,
    }),
  );
}

async function addDependencies(sql: Sql, sessionKey: number, tasks: Task[]): Promise<void> {
  const gates = await readGatesOf(
    sql,
    sessionKey,
    tasks.map(({ index }) => index),
    2 * LISTED_RANGES,
  );
  for (const task of tasks) task.after = pairsOf(gates.get(task.index) ?? []);
}

async function addHistory(sql: Sql, { sessionKey, withValues }: TaskPage, tasks: Map<number, Task>): Promise<void> {
  const indexes = [...tasks.keys()];
  const times = 'started_at AS "startedAt", ended_at AS "endedAt", exit_code AS "exitCode", usage';
  const attempts = await sql.query<AttemptRow>(
    `SELECT a.* FROM unnest($2::int[]) AS wanted (index), LATERAL (
       SELECT index, number, engine, outcome, error, ${times} FROM attempts
       WHERE session_key = $1 AND index = wanted.index ORDER BY number DESC LIMIT $3) a`,
    [sessionKey, indexes, LISTED_ATTEMPTS],
  );
  for (const row of attempts.rows) tasks.get(row.index)?.attempts.push(attemptFrom(row));

  const results = await sql.query<ResultRow & AttemptRow>(
    `SELECT found.* FROM unnest($2::int[]) AS wanted (index), LATERAL (
       SELECT index, sequence::float8, state, state::text AS outcome, attempt AS number, engine, error, ${times},
              CASE WHEN $3 THEN kind ELSE 'none' END AS kind, CASE WHEN $3 THEN ${dataText('r')} END AS data
       FROM results r WHERE session_key = $1 AND index = wanted.index LIMIT 1) found`,
    [sessionKey, indexes, withValues],
  );
  for (const row of results.rows) {
    const task = tasks.get(row.index) as Task;
    task.result = resultFrom(row);
    task.state = task.result.state;
    if (row.number !== null) task.attempts.push(attemptFrom(row));
  }
}

async function addNotes(sql: Sql, { sessionKey, withValues }: TaskPage, tasks: Map<number, Task>): Promise<void> {
  const { rows } = await sql.query<{ index: number; progress: number | null; posted: Buffer | null }>(
    'SELECT index, progress, CASE WHEN $3 THEN posted END AS posted FROM task_notes WHERE session_key = $1 AND index = ANY($2)',
    [sessionKey, [...tasks.keys()], withValues],
  );
  for (const { index, progress, posted } of rows) {
    const task = tasks.get(index) as Task;
    task.progress = progress ?? undefined;
    if (posted && !task.result) task.posted = Payload.decode(posted);
  }
}

async function addRunning(sql: Sql, sessionKey: number, tasks: Map<number, Task>): Promise<void> {
  const { rows } = await sql.query<{ engine: string; runs: number[]; startedAt: Date }>(
    'SELECT engine, runs[1:3], started_at AS "startedAt" FROM slots WHERE session_key = $1 AND runs[1] = ANY($2)',
    [sessionKey, [...tasks.keys()]],
  );
  for (const { engine, runs, startedAt } of rows) {
    const [running] = expandRuns(runs);
    const task = running && tasks.get(running.index);
    // A slot also holds an attempt that is on record already, while it is being stopped.
    if (!task || task.attempts.some(({ number }) => number === running.attempt)) continue;
    if (!task.result) task.state = TaskState.RUNNING;
    task.attempts.push({
      number: running.attempt,
      engine,
      outcome: Outcome.UNSPECIFIED,
      startedAt,
      endedAt: undefined,
      error: '',
      usage: undefined,
    });
  }
}

/** Tasks from an index on, as many as fit in a message and all as of one moment. */
export async function listTasks(db: Database, page: TaskPage): Promise<Task[]> {
  const tasks = await db.transaction(async (sql) => {
    await sql.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY');
    const byIndex = new Map((await readSpecs(sql, page)).map((task) => [task.index, task]));
    await addHistory(sql, page, byIndex);
    await addDependencies(sql, page.sessionKey, [...byIndex.values()]);
    await addNotes(sql, page, byIndex);
    await addRunning(sql, page.sessionKey, byIndex);
    return [...byIndex.values()];
  });

  let bytes = 0;
  return tasks.filter((task) => {
    if (bytes >= LIMITS.batchBytes) return false;
    task.attempts = task.attempts.sort((a, b) => a.number - b.number).slice(-LISTED_ATTEMPTS);
    bytes += Task.encode(task).finish().length;
    return true;
  });
}

/** The indexes of the first tasks that a selector picks. */
export async function findTasks(
  db: Database,
  sessionKey: number,
  selector: TaskSelector,
  limit: number,
  among?: number[],
): Promise<number[]> {
  const tasks = await db.prisma.task.findMany({
    where: { sessionKey, index: { equals: selector.index, in: among }, name: selector.name },
    select: { index: true },
    orderBy: { index: 'asc' },
    take: limit,
  });
  return tasks.map(({ index }) => index);
}

/** Why a task's last attempt ran where it did, as the scheduler wrote it down. */
export async function readPlacement(db: Database, sessionKey: number, index: number): Promise<string | undefined> {
  const where = { sessionKey_index: { sessionKey, index } };
  return (await db.prisma.result.findUnique({ where, select: { placement: true } }))?.placement ?? undefined;
}
