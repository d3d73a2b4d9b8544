import { migrateStores } from '@gridloom/queues';
import { confirm } from '../terminal/output.ts';
import { serviceSettings } from './lifecycle.ts';

export async function runMigrate(options: { json?: boolean }): Promise<void> {
  const applied = await migrateStores(serviceSettings());
  await confirm(
    { items: applied },
    options,
    applied.length > 0 ? `applied ${applied.join(', ')}` : 'the database is up to date',
  );
}
