/** The scheduling library in virtual time, with engines and a network that exist only as events. It does no I/O. */
export * from './outcome.ts';
export * from './random.ts';
export * from './simulation.ts';
export type { SessionPlan, TaskGroup } from './submissions.ts';
export type { EnginePlan } from './virtual-engine.ts';
