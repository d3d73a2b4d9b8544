export type { Channel, Consumer } from './channel.ts';
export { migrateStores } from './migrate.ts';
export { type Chore, MAINTENANCE, Queues } from './queues.ts';
