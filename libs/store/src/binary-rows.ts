/** Reads rows as Postgres stores them. `pg` would have bytes sent as hex, which costs both sides more than all the rest. */
import { once } from 'node:events';
import pg from 'pg';
import type { Database } from './database.ts';

/** What COPY's binary form has before its first row. */
const HEADER_BYTES = 19;

class CopyQuery extends pg.Query {
  readonly rows: (Buffer | null)[][] = [];

  /** Each message is one row: a count of fields, and then each field after its length. The last has a count of -1. */
  handleCopyData({ chunk }: { chunk: Buffer }): void {
    // A `LeanClient` never writes over what it has received.
    const row = chunk.subarray(this.rows.length === 0 ? HEADER_BYTES : 0);
    const fields: (Buffer | null)[] = [];
    for (let at = 2; fields.length < row.readInt16BE();) {
      const length = row.readInt32BE(at);
      at += 4;
      fields.push(length < 0 ? null : row.subarray(at, (at += length)));
    }
    if (fields.length > 0) this.rows.push(fields);
  }
}

/** COPY takes no parameters, so the caller must have escaped what it put into the query. */
export async function binaryRows<Row extends (Buffer | null)[]>(db: Database, select: string): Promise<Row[]> {
  const query = new CopyQuery(`COPY (${select}) TO STDOUT (FORMAT binary)`);
  const client = await db.sql.connect();
  await once(client.query(query), 'end').then(
    () => client.release(),
    (error: unknown) => {
      client.release(true);
      throw error;
    },
  );
  return query.rows as Row[];
}
