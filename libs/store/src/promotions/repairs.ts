/** What is written when a promotion is noticed. All of it runs under the lock of the grid's row. */
import type pg from 'pg';
import type { Acknowledged } from './acknowledged.ts';

export const LOSS_TEXTS = {
  tasks:
    'Postgres was replaced by a replica that lacks some of what was submitted to this session, or may; submit it anew',
  results: 'Postgres was replaced by a replica that lacked some results of this session, so their tasks ran again',
};

/** Each is more than a replica can have missed. No number that was handed out before is then handed out again. */
const GAPS = { keys: 1_000_000, epochs: 10_000, sequences: 2 ** 32 };
/** Brokers that are alive have all renewed within about so long of each other. */
const ALIVE = "interval '4 s'";
/** For so long, the brokers that ran before it are waited for. */
const PATIENCE = "interval '5 s'";

/** Schedulers start anew from what is here now. */
const FENCE_ALL = `UPDATE pools SET epoch = epoch + ${GAPS.epochs}, holder = NULL, expires_at = now()`;

export async function openPromotion(client: pg.ClientBase, from: number, to: number): Promise<void> {
  await client.query(FENCE_ALL);
  await client.query(
    `WITH last AS (SELECT max(expires_at) AS at FROM brokers WHERE NOT withdrawn),
       moved AS (UPDATE grid SET timeline = $2),
       skipped AS (UPDATE session_progress SET last_sequence = last_sequence + ${GAPS.sequences} WHERE ended_at IS NULL)
     INSERT INTO promotions (from_timeline, forked_at, awaited)
     SELECT $1, at - 2 * ${ALIVE}, ARRAY(SELECT id FROM brokers WHERE NOT withdrawn AND expires_at > at - ${ALIVE}) FROM last`,
    [from, to],
  );
  await client.query(
    `SELECT setval(name, 2 + (nextval(name) + ${GAPS.keys}) % 2147483646)
     FROM unnest('{sessions_key_seq, requests_id_seq}'::regclass[]) AS name`,
  );
}

async function failSessions(client: pg.ClientBase, keys: number[]): Promise<void> {
  await client.query(
    `WITH failed AS (UPDATE sessions SET loss = 'tasks', closed_at = coalesce(closed_at, now()) WHERE key = ANY($1))
     UPDATE session_progress SET error = $2, rest_cancelled = false WHERE session_key = ANY($1)`,
    [keys, LOSS_TEXTS.tasks],
  );
}

/** The scheduler then takes each for a new process, and so runs again whatever it held. */
async function restartEngines(client: pg.ClientBase, names: string[]): Promise<void> {
  await client.query("UPDATE engines SET instance = '' WHERE name = ANY($1)", [names]);
}

async function column<Value>(client: pg.ClientBase, text: string, values: unknown[] = []): Promise<Value[]> {
  return (await client.query<[Value]>({ text, values, rowMode: 'array' })).rows.map(([value]) => value);
}

async function record(client: pg.ClientBase, action: string, detail: object): Promise<void> {
  await client.query(
    "INSERT INTO audit_entries (actor, action, target, detail) VALUES ('gridloom', $1, 'postgres', $2)",
    [action, JSON.stringify(detail)],
  );
}

/** Finds what is missing of all that this service has acknowledged. Returns how many sessions it has failed. */
export async function testify(client: pg.ClientBase, witness: string, acknowledged: Acknowledged): Promise<number> {
  const { sessions, output, revokedTokens, reachMs } = acknowledged.all();
  type Lost = { key: number } & Record<'tasks' | 'subtasks' | 'results' | 'close' | 'cancel', boolean | null>;
  // Only a service can add a session's last commands, so a close that had such is not simply made again.
  const { rows } = await client.query<Lost>(
    `SELECT * FROM (
       SELECT key, a.subtasks > task_count AS subtasks, a.closed AND closed_at IS NULL AS close,
         a.cancelled AND cancelled_at IS NULL AND ended_at IS NULL AS cancel,
         a.sequence > last_sequence - CASE WHEN ended_at IS NULL THEN ${GAPS.sequences} ELSE 0 END AS results,
         a.tasks > task_count OR a."stateVersion" > state_version
           OR (a.closed AND closed_at IS NULL AND spec ?| '{cleanup, postscripts}') AS tasks
       FROM jsonb_to_recordset($1)
         AS a (key int, tasks int, subtasks int, "stateVersion" int, sequence bigint, closed boolean, cancelled boolean)
       JOIN sessions USING (key) JOIN session_progress ON session_key = key) found
     WHERE tasks OR subtasks OR results OR close OR cancel`,
    [JSON.stringify(sessions)],
  );
  const lost = (what: keyof Lost): number[] => [...new Set(rows.filter((row) => row[what]).map(({ key }) => key))];
  await client.query("UPDATE sessions SET loss = coalesce(loss, 'results') WHERE key = ANY($1)", [lost('results')]);
  await client.query('UPDATE sessions SET closed_at = now() WHERE key = ANY($1)', [lost('close')]);
  await client.query('UPDATE sessions SET cancelled_at = now() WHERE key = ANY($1)', [lost('cancel')]);
  await failSessions(client, lost('tasks'));
  await client.query('UPDATE tokens SET revoked_at = now() WHERE id = ANY($1) AND revoked_at IS NULL', [revokedTokens]);

  // A running task may hold the indexes of subtasks that are gone, or have a hole in its output.
  const engines = await column<string>(
    client,
    `SELECT engine FROM slots WHERE session_key = ANY($1)
     UNION SELECT engine FROM jsonb_to_recordset($2) AS o (engine text, "sessionId" text, index int, attempt int, number int)
       JOIN sessions s ON s.id = o."sessionId" AND deleted_at IS NULL WHERE NOT EXISTS (
         SELECT FROM logs l WHERE (session_key, l.index, l.attempt, l.number) = (s.key, o.index, o.attempt, o.number))`,
    [lost('subtasks'), JSON.stringify(output)],
  );
  await restartEngines(client, engines);
  await client.query(
    `UPDATE promotions SET awaited = array_remove(awaited, $1)
     WHERE NOT settled AND ($2::float8 IS NULL OR forked_at > now() - $2 * interval '1 ms')`,
    [witness, reachMs],
  );
  if (rows.length + engines.length === 0) return 0;
  await client.query(FENCE_ALL);
  const counts = { failedSessions: lost('tasks').length, sessionsWithLostResults: lost('results').length };
  await record(client, 'postgres.commits-lost', { ...counts, restartedEngines: engines.length });
  return counts.failedSessions;
}

/**
 * Ends the wait, if it is time. If a broker has not come, nobody knows what it had acknowledged; so unless commits waited
 * for a replica, all that could be wrong is failed or run again. Returns how many sessions it has failed.
 */
export async function settle(client: pg.ClientBase): Promise<number> {
  const doubts = await column<boolean>(
    client,
    `UPDATE promotions SET settled = true WHERE NOT settled AND (awaited = '{}' OR noticed_at < now() - ${PATIENCE})
     RETURNING awaited <> '{}' AND NOT (SELECT replicated FROM grid)`,
  );
  if (doubts.length === 0) return 0;
  const inDoubt = doubts.includes(true);
  const open = `SELECT key FROM sessions JOIN session_progress ON session_key = key WHERE ended_at IS NULL AND closed_at IS NULL`;
  const keys = inDoubt ? await column<number>(client, open) : [];
  await failSessions(client, keys);
  if (inDoubt) await restartEngines(client, await column<string>(client, 'SELECT DISTINCT engine FROM slots'));
  await record(client, 'postgres.promoted', { inDoubt, failedSessions: keys.length });
  return keys.length;
}
