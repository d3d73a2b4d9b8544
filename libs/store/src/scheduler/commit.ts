/** All that one round of a scheduler writes, in one fenced statement. */
import { blobOf, Checkpoint, Payload, TASK_STATES, Usage } from '@gridloom/proto';
import { byteas, EnumColumn, floats, ints, jsonb, texts, times } from '../columns.ts';
import { DATA_KINDS, dataOf, kindOf } from '../data.ts';
import type { Database } from '../database.ts';
import { EndState } from '../generated/enums.ts';
import { FENCE, type Lease, runFenced } from './leases.ts';
import type { Commit, NoteRecord, ResultRecord } from './records.ts';

const timestamp = (column: string): string => `to_timestamp(${column} / 1000)`;

const END_STATES = new EnumColumn<string>('end_state', Object.values(EndState));

/** Among the columns, `unnest` streams. After FROM it would first copy each array into a table. */
const RESULTS = `results_added AS (
  INSERT INTO results (session_key, index, sequence, started_at, ended_at, state, kind, attempt, exit_code, engine, error, placement, data, usage)
  SELECT unnest($3::int[]), unnest($4::int[]), unnest($5::float8[]), unnest($6::timestamptz[]), unnest($7::timestamptz[]),
         ${END_STATES.unnest('$8')}, ${DATA_KINDS.unnest('$9')}, unnest($10::int[]), unnest($11::int[]),
         unnest($12::text[]), unnest($13::text[]), unnest($14::text[]), unnest($15::bytea[]), unnest($16::bytea[])
  FROM fence)`;

function resultColumns(rows: ResultRecord[]): Buffer[] {
  return [
    ints(rows, (row) => row.sessionKey),
    ints(rows, (row) => row.result.index),
    floats(rows, (row) => row.result.sequence),
    times(rows, (row) => row.startedAt),
    times(rows, (row) => row.endedAt),
    END_STATES.of(rows, (row) => TASK_STATES[row.result.state]),
    DATA_KINDS.of(rows, (row) => kindOf(row.result.value)),
    ints(rows, (row) => row.attempt),
    ints(rows, (row) => row.result.exitCode),
    texts(rows, (row) => row.engine),
    texts(rows, (row) => row.result.error || undefined),
    texts(rows, (row) => row.placement),
    byteas(rows, (row) => dataOf(row.result.value)),
    byteas(rows, (row) => row.usage && Buffer.from(Usage.encode(row.usage).finish())),
  ];
}

const SLOTS = `
  slot_rows AS (
    SELECT s.* FROM fence,
      jsonb_to_recordset($17) AS s (engine text, number int, "sessionKey" int, runs int[], "ageMs" float8)),
  slots_freed AS (
    DELETE FROM slots WHERE ctid = ANY(ARRAY(
      SELECT (SELECT ctid FROM slots WHERE engine = s.engine AND number = s.number AND pool = $1)
      FROM slot_rows s WHERE cardinality(runs) = 0))),
  slots_taken AS (
    INSERT INTO slots (pool, engine, number, session_key, runs, started_at)
    SELECT $1, engine, number, "sessionKey", runs, now() - "ageMs" * interval '1 ms' FROM slot_rows WHERE cardinality(runs) > 0
    ON CONFLICT (engine, number, pool) DO UPDATE
    SET session_key = excluded.session_key, runs = excluded.runs, started_at = excluded.started_at)`;

/** An upsert always goes by the key, whereas the cached plan of an UPDATE could be a scan chosen when the table was small. */
const PROGRESS = `progress_set AS (
  INSERT INTO session_progress (session_key, running, succeeded, failed, cancelled, skipped, last_sequence, first_open_index,
                                error, rest_cancelled, error_wait, warning, statistics, ended_at)
  SELECT "sessionKey", running, succeeded, failed, cancelled, skipped, "lastSequence", "firstOpenIndex",
         error, "restCancelled", "errorWait", warning, statistics, CASE WHEN ended THEN now() END
  FROM fence, jsonb_to_recordset($18) AS p ("sessionKey" int, running int, succeeded int, failed int, cancelled int, skipped int,
    "lastSequence" bigint, "firstOpenIndex" int, error text, "restCancelled" boolean, "errorWait" text, warning text,
    statistics jsonb, ended boolean)
  ON CONFLICT (session_key) DO UPDATE
  SET (running, succeeded, failed, cancelled, skipped, last_sequence, first_open_index,
       error, rest_cancelled, error_wait, warning, statistics, ended_at) =
      (excluded.running, excluded.succeeded, excluded.failed, excluded.cancelled, excluded.skipped, excluded.last_sequence,
       excluded.first_open_index, excluded.error, excluded.rest_cancelled, excluded.error_wait, excluded.warning,
       excluded.statistics, coalesce(session_progress.ended_at, excluded.ended_at)))`;

const ATTEMPTS = `attempts_added AS (
  INSERT INTO attempts (session_key, index, number, engine, outcome, started_at, ended_at, error, exit_code, usage)
  SELECT "sessionKey", index, number, engine, outcome, ${timestamp('"startedAt"')}, ${timestamp('"endedAt"')}, error, "exitCode",
         decode(usage, 'base64')
  FROM fence, jsonb_to_recordset($19) AS a ("sessionKey" int, index int, number int, engine text, outcome text,
    "startedAt" float8, "endedAt" float8, error text, "exitCode" int, usage text)
  ON CONFLICT DO NOTHING)`;

/** A name that has moved to another pool is left alone, unless it comes back online here. */
const ENGINES = `
  engines_set AS (
    INSERT INTO engines (name, pool, instance, state, slots, properties, broker, quarantined, changed_at)
    SELECT name, $1, instance, state, slots, properties, broker, quarantined, now()
    FROM fence, jsonb_to_recordset($20) AS e (name text, instance text, state engine_state, slots int, properties jsonb,
      broker text, quarantined boolean)
    ON CONFLICT (name) DO UPDATE
    SET (pool, instance, state, slots, properties, broker, quarantined, changed_at) =
        ($1, excluded.instance, excluded.state, excluded.slots, excluded.properties, excluded.broker, excluded.quarantined, now())
    WHERE engines.pool = $1 OR excluded.state = 'online'),
  quarantines_set AS (
    UPDATE engines e SET quarantined = q.quarantined
    FROM fence, jsonb_to_recordset($21) AS q (name text, quarantined boolean) WHERE e.name = q.name)`;

const LISTINGS = `
  listing_rows AS (
    SELECT l.* FROM fence, jsonb_to_recordset($22) AS l ("sessionKey" int, engine text, failures int, list list_kind)),
  listings_removed AS (
    DELETE FROM listings l USING listing_rows r
    WHERE r.list IS NULL AND l.session_key = r."sessionKey" AND l.engine = r.engine),
  listings_set AS (
    INSERT INTO listings (session_key, engine, failures, list)
    SELECT "sessionKey", engine, failures, list FROM listing_rows WHERE list IS NOT NULL
    ON CONFLICT (session_key, engine) DO UPDATE SET failures = excluded.failures, list = excluded.list)`;

const ANSWERS = `answers_set AS (
  UPDATE requests r SET answer = a.answer FROM fence, jsonb_to_recordset($23) AS a (id int, answer jsonb) WHERE r.id = a.id)`;

const BLOB_USES = `blobs_used AS (
  INSERT INTO blob_uses (hash, session_key)
  SELECT hash, "sessionKey" FROM fence, jsonb_to_recordset($24) AS u (hash text, "sessionKey" int) ON CONFLICT DO NOTHING)`;

const NOTES = `
  note_rows AS (
    SELECT n.* FROM fence, jsonb_to_recordset($25)
      AS n ("sessionKey" int, index int, progress float8, posted text, checkpoint text, blobs text[], spent boolean,
            "handedTo" int)),
  notes_set AS (
    INSERT INTO task_notes (session_key, index, progress, posted, checkpoint, blobs)
    SELECT "sessionKey", index, progress, decode(posted, 'base64'), decode(checkpoint, 'base64'), blobs
    FROM note_rows WHERE spent IS NULL
    ON CONFLICT (session_key, index) DO UPDATE
    SET progress = greatest(task_notes.progress, excluded.progress), posted = coalesce(excluded.posted, task_notes.posted),
        checkpoint = coalesce(excluded.checkpoint, task_notes.checkpoint), blobs = coalesce(excluded.blobs, task_notes.blobs)),
  notes_spent AS (
    INSERT INTO task_notes (session_key, index, progress, handed_to)
    SELECT "sessionKey", index, progress, "handedTo" FROM note_rows WHERE spent
    ON CONFLICT (session_key, index) DO UPDATE
    SET progress = greatest(task_notes.progress, excluded.progress), posted = NULL, checkpoint = NULL, blobs = NULL,
        handed_to = excluded.handed_to)`;

const GROUPS = `groups_set AS (
  INSERT INTO engine_groups (pool, name, task_limit, started, drained)
  SELECT $1, name, "taskLimit", started, drained
  FROM fence, jsonb_to_recordset($26) AS g (name text, "taskLimit" int, started int, drained boolean)
  ON CONFLICT (pool, name) DO UPDATE
  SET (task_limit, started, drained) = (excluded.task_limit, excluded.started, excluded.drained))`;

function base64<Message>(codec: { encode(message: Message): { finish(): Uint8Array } }, message: Message | undefined) {
  return message && Buffer.from(codec.encode(message).finish()).toString('base64');
}

function noteRow({ posted, checkpoint, ...note }: NoteRecord): object {
  return {
    ...note,
    posted: base64(Payload, posted),
    checkpoint: base64(Checkpoint, checkpoint),
    blobs: checkpoint && [checkpoint.input, checkpoint.posted].flatMap((payload) => blobOf(payload) ?? []),
  };
}

/** Most rounds touch three tables, and are spared the cost of opening the others. */
const COMMON = `WITH ${[FENCE, RESULTS, SLOTS, PROGRESS].join()}`;
const FULL = [COMMON, ATTEMPTS, ENGINES, LISTINGS, ANSWERS, BLOB_USES, NOTES, GROUPS].join();

/** Returns false if there was nothing to write. */
export async function commit(db: Database, lease: Lease, records: Commit): Promise<boolean> {
  const { results, slots, progress, engines, quarantines, listings, answers, notes, groups } = records;
  const attempts = records.attempts.map((attempt) => ({ ...attempt, usage: base64(Usage, attempt.usage) }));
  const inBlobs = results.filter(({ result }) => blobOf(result.value) !== undefined);
  const blobUses = inBlobs.map(({ sessionKey, result }) => ({ sessionKey, hash: blobOf(result.value) }));
  const rare = [attempts, engines, quarantines, listings, answers, blobUses, notes.map(noteRow), groups];
  const full = rare.some((rows) => rows.length > 0);
  if (!full && results.length + slots.length + progress.length === 0) return false;

  const values = [...resultColumns(results), JSON.stringify(slots), jsonb(progress)];
  if (full) await runFenced(db, lease, { name: 'commit-all', text: FULL, values: [...values, ...rare.map(jsonb)] });
  else await runFenced(db, lease, { name: 'commit', text: COMMON, values });
  for (const { sessionKey, lastSequence } of progress)
    db.history.acknowledged.noteSession(sessionKey, { sequence: lastSequence });
  return true;
}
