export type * from './activity.ts';
export * from './rates.ts';
export * from './statuses.ts';
export * from './tree.ts';
