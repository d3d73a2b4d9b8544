/** The data. It imports no policy and nothing that decides. */
export * from './changes.ts';
export * from './engine-class.ts';
export * from './engine.ts';
export * from './fleet.ts';
export * from './flow.ts';
export * from './plan.ts';
export * from './policy.ts';
export * from './pool.ts';
export * from './queue.ts';
export * from './refusal.ts';
export * from './selection.ts';
export * from './session.ts';
export * from './settings.ts';
export * from './share.ts';
export * from './shares.ts';
export * from './task.ts';
export * from './warm-hosts.ts';
