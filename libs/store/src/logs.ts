import { LIMITS, type LogChunk, LogStream, type SessionReport } from '@gridloom/proto';
import { byteas, ints, texts } from './columns.ts';
import type { Database } from './database.ts';

/** Storing a chunk again, as after a reconnection, changes nothing. */
export async function appendLogs(db: Database, reports: SessionReport[]): Promise<void> {
  const rows = reports.flatMap(({ sessionId, logs }) => logs.map((chunk) => ({ sessionId, ...chunk })));
  await db.sql.query(
    `INSERT INTO logs (session_key, index, attempt, number, stderr, data)
     SELECT s.key, l.index, l.attempt, l.number, l.stream = ${LogStream.STDERR}, l.data
     FROM unnest($1::text[], $2::int[], $3::int[], $4::int[], $5::int[], $6::bytea[])
       AS l (session_id, index, attempt, number, stream, data)
     JOIN sessions s ON s.id = l.session_id AND s.deleted_at IS NULL
     ON CONFLICT DO NOTHING`,
    [
      texts(rows, (row) => row.sessionId),
      ints(rows, (row) => row.index),
      ints(rows, (row) => row.attempt),
      ints(rows, (row) => row.number),
      ints(rows, (row) => row.stream),
      byteas(rows, (row) => row.data),
    ],
  );
}

export interface LogRange {
  sessionKey: number;
  /** The page starts after this place. */
  after: [index: number, attempt: number, number: number];
  lastIndex: number;
  finalOnly: boolean;
}

interface LogRow extends Omit<LogChunk, 'stream'> {
  stderr: boolean;
}

export async function readLogs(db: Database, range: LogRange): Promise<{ chunks: LogChunk[]; more: boolean }> {
  const { rows } = await db.sql.query<LogRow>(
    `SELECT index, attempt, number, stderr, data FROM (
       SELECT *, sum(octet_length(data)) OVER (ORDER BY index, attempt, number) - octet_length(data) AS bytes_before
       FROM (SELECT * FROM logs l
             WHERE session_key = $1 AND (index, attempt, number) > ($2, $3, $4) AND index BETWEEN $2 AND $5
               AND (NOT $6 OR attempt = (SELECT attempt FROM results WHERE session_key = $1 AND index = l.index))
             ORDER BY index, attempt, number LIMIT $7) page) sized
     WHERE bytes_before < $8 ORDER BY index, attempt, number`,
    [range.sessionKey, ...range.after, range.lastIndex, range.finalOnly, LIMITS.pageItems, LIMITS.batchBytes],
  );
  const bytes = rows.reduce((sum, { data }) => sum + data.length, 0);
  return {
    chunks: rows.map(({ stderr, ...chunk }) => ({ ...chunk, stream: stderr ? LogStream.STDERR : LogStream.STDOUT })),
    more: rows.length === LIMITS.pageItems || bytes >= LIMITS.batchBytes,
  };
}
