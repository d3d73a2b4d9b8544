import { connect } from 'gridloom';
import pg from 'pg';
import type { TestGrid } from '@gridloom/harness';
import type { Peer } from './peer.ts';

export const SQUARE = new URL('../tasks/square.mjs', import.meta.url);

export async function requireDurability(grid: TestGrid): Promise<void> {
  const client = new pg.Client(grid.databaseUrl);
  await client.connect();
  const { rows } = await client.query(
    "SELECT name FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'on'",
  );
  await client.end();
  if (rows.length !== 2) throw new Error('fsync and synchronous_commit must be on');
}

export async function gridloomPeer(grid: TestGrid): Promise<Peer> {
  await requireDurability(grid);
  const client = await connect({ data: grid.data });
  const session = await client.openSession({ module: SQUARE });
  return { map: (inputs) => session.map(inputs), close: () => client.close() };
}
