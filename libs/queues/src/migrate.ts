import { runMigrations } from 'bullmq';
import { migrate } from '@gridloom/store';

/**
 * Brings Gridloom's tables and BullMQ's up to date, and returns the names of the migrations that it applied.
 * BullMQ's are always there, so that a grid can change backends without a migration.
 */
export function migrateStores(config: { databaseUrl: string; migrationsFolder: string }): Promise<string[]> {
  return migrate(config.databaseUrl, config.migrationsFolder, (client) => runMigrations(client));
}
