import { LIMITS, type LogChunk, LogStream, type SessionReport } from '@gridloom/proto';
import { binaryRows } from './binary-rows.ts';
import { byteas, ints, texts } from './columns.ts';
import type { Database } from './database.ts';

/** Storing a chunk again, as after a reconnection, changes nothing. */
export async function appendLogs(db: Database, engine: string, reports: SessionReport[]): Promise<void> {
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
  const last = rows.at(-1);
  if (last) db.history.acknowledged.noteOutput(engine, last);
}

export interface LogRange {
  sessionKey: number;
  /** The page starts after this place. */
  after: [index: number, attempt: number, number: number];
  lastIndex: number;
  finalOnly: boolean;
}

type LogRow = [index: Buffer, attempt: Buffer, number: Buffer, stderr: Buffer, data: Buffer];

export async function readLogs(db: Database, range: LogRange): Promise<{ chunks: LogChunk[]; more: boolean }> {
  const { sessionKey, after, lastIndex, finalOnly } = range;
  const isFinal = `attempt = (SELECT attempt FROM results WHERE session_key = ${sessionKey} AND index = l.index)`;
  const rows = await binaryRows<LogRow>(
    db,
    `SELECT index, attempt, number, stderr, data FROM (
       SELECT *, sum(octet_length(data)) OVER (ORDER BY index, attempt, number ROWS UNBOUNDED PRECEDING)
                 - octet_length(data) AS bytes_before
       FROM (SELECT * FROM logs l
             WHERE session_key = ${sessionKey} AND (index, attempt, number) > (${after.join()})
               AND index BETWEEN ${after[0]} AND ${lastIndex} AND ${finalOnly ? isFinal : 'true'}
             ORDER BY index, attempt, number LIMIT ${LIMITS.pageItems}) page) sized
     WHERE bytes_before < ${LIMITS.batchBytes} ORDER BY index, attempt, number`,
  );
  const chunks = rows.map(([index, attempt, number, stderr, data]) => ({
    index: index.readInt32BE(),
    attempt: attempt.readInt32BE(),
    number: number.readInt32BE(),
    stream: stderr[0] ? LogStream.STDERR : LogStream.STDOUT,
    data,
  }));
  const bytes = chunks.reduce((sum, { data }) => sum + data.length, 0);
  return { chunks, more: chunks.length === LIMITS.pageItems || bytes >= LIMITS.batchBytes };
}
