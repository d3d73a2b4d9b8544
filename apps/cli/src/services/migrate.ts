import { z } from 'zod';
import { invalid, messageOf } from '@gridloom/errors';
import { migrateStores } from '@gridloom/queues';
import { addRequest, changePoolSettings, Database, readDeclaredSettings, setDeclaredSettings } from '@gridloom/store';
import { locationOf } from '../grid.ts';
import type { MigrateOptions } from '../options.ts';
import { confirm } from '../terminal/output.ts';
import { storeSettings, waitingForStores } from './settings.ts';

/** Each setting that is named is replaced whole, and the others stay as admins have set them. With `prune`, those that
 * were named last time and are not now go back to their defaults. */
async function applyPools(databaseUrl: string, json: string, prune: boolean): Promise<void> {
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
  await db.ready();
  const declared = prune ? await readDeclaredSettings(db) : new Map<string, string[]>();
  for (const [name, settings] of new Map([...[...declared.keys()].map((name) => [name, {}] as const), ...pools])) {
    const isKept = ([key]: [string, unknown]): boolean => !declared.get(name)?.includes(key);
    await changePoolSettings(db, name, (old) => ({
      ...Object.fromEntries(Object.entries(old as object).filter(isKept)),
      ...settings,
    }));
    if (prune) await setDeclaredSettings(db, name, Object.keys(settings));
    await addRequest(db, name, { kind: 'reload-settings' });
  }
  await db.close();
}

export async function runMigrate(options: MigrateOptions): Promise<void> {
  if (Object.values(locationOf(options)).some((given) => given !== undefined))
    throw invalid("give a session's id to move its tasks; the database is named by DATABASE_URL alone");
  if (options.prunePools && options.pools === undefined) throw invalid('--prune-pools needs --pools');
  const settings = storeSettings();
  const applied = await waitingForStores(options.wait, () => migrateStores(settings));
  if (options.pools !== undefined) await applyPools(settings.databaseUrl, options.pools, options.prunePools ?? false);
  await confirm(
    { items: applied },
    options,
    applied.length > 0 ? `applied ${applied.join(', ')}` : 'the database is up to date',
  );
}
