export type * from './activity.ts';
export * from './outputs.ts';
export * from './rates.ts';
export * from './statuses.ts';
export * from './tree.ts';
