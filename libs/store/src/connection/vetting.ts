/** What a service finds out about its Postgres before it uses it. */
import pg from 'pg';
import { GridloomError } from '@gridloom/errors';
import { unreachableDatabase } from './failures.ts';
import { connectionConfig, describeDatabase, schemaIn } from './url.ts';

const POOLER_ROUNDS = 5;

function refusal(url: string, why: string): GridloomError {
  return new GridloomError('conflict', `cannot use Postgres at ${describeDatabase(url)}: ${why}`);
}

async function open(url: string): Promise<pg.Client> {
  const client = new pg.Client(connectionConfig(url)).on('error', () => undefined);
  await client.connect();
  return client;
}

async function serverPid(client: pg.Client): Promise<number | undefined> {
  return (await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid')).rows[0]?.pid;
}

/** A pooler gives a client a process id of its own invention. In session mode, two clients each keep a server of their own. */
async function sharesServers(url: string, client: pg.Client): Promise<boolean> {
  const own = await serverPid(client);
  if (own === (client as { processID?: number }).processID) return false;
  const second = await open(url);
  try {
    const other = await serverPid(second);
    for (let round = 0; round < POOLER_ROUNDS; round++)
      if (own === other || (await serverPid(client)) !== own || (await serverPid(second)) !== other) return true;
    return false;
  } finally {
    await second.end();
  }
}

/** A connection that is known to have a server to itself. Nothing has been set on it. */
export async function connectAlone(url: string): Promise<pg.Client> {
  connectionConfig(url);
  let client: pg.Client | undefined;
  try {
    client = await open(url);
    if (!(await sharesServers(url, client))) return client;
  } catch (error) {
    await client?.end();
    throw unreachableDatabase(url, error);
  }
  await client.end();
  throw refusal(url, 'it is a pooler in transaction mode, such as PgBouncer; use session mode, or connect directly');
}

/** Throws unless tables can be made in the schema, which it creates if need be. */
export async function prepareSchema(url: string, client: pg.Client, schema: string, isNew: boolean): Promise<void> {
  const { rows } = await client.query<{ encoding: string; exists: boolean; grant: string | null }>(
    `SELECT current_setting('server_encoding') AS encoding, n.oid IS NOT NULL AS exists, CASE
       WHEN NOT has_database_privilege(current_database(), 'CREATE')
         THEN format('GRANT CREATE ON DATABASE %I TO %I', current_database(), current_user)
       WHEN NOT (has_schema_privilege(n.oid, 'CREATE') AND has_schema_privilege(n.oid, 'USAGE'))
         THEN format('GRANT USAGE, CREATE ON SCHEMA %I TO %I', nspname, current_user) END AS grant
     FROM (SELECT) one LEFT JOIN pg_namespace n ON nspname = $1`,
    [schema],
  );
  const { encoding, exists, grant } = rows[0] as (typeof rows)[number];
  if (isNew && encoding !== 'UTF8')
    throw refusal(
      url,
      `its encoding is ${encoding}; make one with CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0`,
    );
  if (grant !== null) throw refusal(url, `this role may not create the grid's tables; have an owner run ${grant}`);
  if (!exists) await client.query(`CREATE SCHEMA ${pg.escapeIdentifier(schema)}`);
}

/** What is wrong with it, and does not keep the grid from working. */
export async function adviceOn(url: string, sql: Pick<pg.Pool, 'query'>): Promise<string[]> {
  const { rows } = await sql.query<Record<'commit' | 'fsync' | 'encoding' | 'schema', string>>(
    `SELECT current_setting('synchronous_commit') AS commit, current_setting('fsync') AS fsync,
            current_setting('server_encoding') AS encoding, current_schema() AS schema`,
  );
  const { commit, fsync, encoding, schema } = rows[0] as (typeof rows)[number];
  const unsafe = Object.entries({ synchronous_commit: commit, fsync }).filter(([, value]) => value === 'off');
  return [
    ...unsafe.map(([name]) => `Postgres's ${name} is off, so a crash can lose acknowledged tasks and mix up results`),
    ...(encoding === 'UTF8' ? [] : [`the database's encoding is ${encoding}, so other text is refused; move to UTF8`]),
    ...((schemaIn(url) ?? schema) === schema
      ? []
      : [`the grid is in the schema ${schema}, not in that of DATABASE_URL`]),
  ];
}
