import { connect, type OpenSessionOptions } from 'gridloom';
import pg from 'pg';
import type { TestGrid } from '@gridloom/harness';
import type { Peer } from './peer.ts';

export const SQUARE = new URL('../tasks/square.mjs', import.meta.url);

/** The last column of the first row. */
export async function queryNumber(grid: TestGrid, text: string): Promise<number> {
  const client = new pg.Client(grid.databaseUrl);
  await client.connect();
  const { rows } = await client.query({ text, rowMode: 'array' }).finally(() => client.end());
  return Number(rows[0]?.at(-1));
}

export async function requireDurability(grid: TestGrid): Promise<void> {
  const on = await queryNumber(
    grid,
    "SELECT count(*) FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'on'",
  );
  if (on !== 2) throw new Error('fsync and synchronous_commit must be on');
}

export async function gridloomPeer(grid: TestGrid, spec: OpenSessionOptions = {}): Promise<Peer> {
  await requireDurability(grid);
  const client = await connect({ data: grid.data });
  const session = await client.openSession({ module: SQUARE, ...spec });
  return { map: (inputs) => session.map(inputs), close: () => client.close() };
}
