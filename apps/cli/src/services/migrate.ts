import { z } from 'zod';
import { invalid, messageOf } from '@gridloom/errors';
import { migrateStores } from '@gridloom/queues';
import { addRequest, changePoolSettings, Database } from '@gridloom/store';
import { locationOf } from '../grid.ts';
import type { MigrateOptions } from '../options.ts';
import { confirm } from '../terminal/output.ts';
import { storeSettings, waitingForStores } from './settings.ts';

/** Each setting that is named is replaced whole, and the others stay as admins have set them. */
async function applyPools(databaseUrl: string, json: string): Promise<void> {
  const [{ checkPoolName, checkPoolSettings }, { readDocument }] = await Promise.all([
    import('@gridloom/admission'),
    import('@gridloom/formats'),
  ]);
  const pools = Object.entries(readDocument(json, '--pools', z.record(z.string(), z.record(z.string(), z.unknown()))));
  for (const [name, settings] of pools) {
    try {
      checkPoolName(name);
      checkPoolSettings(settings);
    } catch (error) {
      throw invalid(`--pools: ${name}: ${messageOf(error)}`);
    }
  }
  const db = new Database(databaseUrl);
  for (const [name, settings] of pools) {
    await changePoolSettings(db, name, (old) => ({ ...(old as object), ...settings }));
    await addRequest(db, name, { kind: 'reload-settings' });
  }
  await db.close();
}

export async function runMigrate(options: MigrateOptions): Promise<void> {
  if (Object.values(locationOf(options)).some((given) => given !== undefined))
    throw invalid("give a session's id to move its tasks; the database is named by DATABASE_URL alone");
  const settings = storeSettings();
  const applied = await waitingForStores(options.wait, () => migrateStores(settings));
  if (options.pools !== undefined) await applyPools(settings.databaseUrl, options.pools);
  await confirm(
    { items: applied },
    options,
    applied.length > 0 ? `applied ${applied.join(', ')}` : 'the database is up to date',
  );
}
