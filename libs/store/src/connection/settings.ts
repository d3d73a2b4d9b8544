/** What each connection is given, so that nothing depends on a server's, a database's or a role's defaults. */
import type pg from 'pg';

const FIXED = {
  TimeZone: 'UTC',
  DateStyle: 'ISO, YMD',
  IntervalStyle: 'postgres',
  client_encoding: 'UTF8',
  bytea_output: 'hex',
  extra_float_digits: '3',
  array_nulls: 'on',
  standard_conforming_strings: 'on',
  transform_null_equals: 'off',
  default_transaction_isolation: 'read committed',
  statement_timeout: '0',
  lock_timeout: '0',
  transaction_timeout: '0',
  idle_session_timeout: '0',
  idle_in_transaction_session_timeout: '0',
};

/** An old server lacks some of them. */
const SET = `
  SELECT pg_backend_pid() AS pid, current_setting('transaction_read_only')::boolean AS "readOnly", set_config(key, value, false)
  FROM json_each_text($1) WHERE current_setting(key, true) IS NOT NULL`;

/**
 * Returns the server's process id. It refuses one that is read-only: a replica may be behind, and a connection to it
 * would outlast its promotion.
 */
export async function setUp(client: pg.ClientBase, settings: Record<string, string> = {}): Promise<number> {
  const { rows } = await client.query<{ pid: number; readOnly: boolean }>(SET, [
    JSON.stringify({ ...FIXED, ...settings }),
  ]);
  if (rows[0]?.readOnly) throw Object.assign(new Error('the server is read-only'), { code: '25006' });
  return rows[0]?.pid ?? 0;
}

/** The first release ignored a schema in the URL, so a grid that the role's own search path finds stays where it is. */
const ENTER = `
  SELECT name, set_config('search_path', quote_ident(name), false) FROM coalesce(
    (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE c.oid = coalesce(to_regclass(quote_ident($1) || '.session_progress'), to_regclass('session_progress'))),
    $1, current_schema(), 'public') AS name`;

/** Returns the schema that has the grid's tables, or is to get them. */
export async function enterSchema(client: pg.ClientBase, named: string | undefined): Promise<string> {
  return (await client.query<{ name: string }>(ENTER, [named])).rows[0]?.name ?? '';
}
