export type { Channel, Consumer } from './channel.ts';
export { migrateStores } from './migrate.ts';
export { Queues } from './queues.ts';
