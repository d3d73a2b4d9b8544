export { type Listing, Scheduler } from './scheduler.ts';

// What goes in and what comes out.
export type { SchedulerEvent } from './events/events.ts';
export type { Block } from './flow/standing.ts';
export type { EngineSpec, HeldAttempt } from './state/engine.ts';
export type { GateKind } from './state/flow.ts';
export type { AttemptReport, ReportedOutcome } from './state/plan.ts';
export type { Shape } from './state/queue.ts';
export type { Refusal } from './state/refusal.ts';
export type { SessionFacts, SessionOptions, SessionSpec } from './state/session.ts';
export type { PoolSettings, Scheme } from './state/settings.ts';
export type { AttemptView, EngineView, PlanView, QueueView, SessionView, SlotView, TaskView } from './views.ts';

// What needs no scheduler: rules that others must apply as it does, and parts of its links to engines.
export { compileCondition, type Condition, describeCondition, type Properties } from './conditions/condition.ts';
export { EngineLeases } from './engines/leases.ts';
export { Sequence } from './engines/sequence.ts';
export { consequencesOf, type UnmetRun } from './flow/reopening.ts';
export { strategyLimitsMs, timeLimitMs } from './policies/rescheduler.ts';
export { parseTiers, tierOf } from './policies/tiers.ts';
export { RETRIES_ON_EXIT_CODES } from './sessions/retries.ts';
export { Statistics } from './structures/statistics.ts';
export { type Timer, Timers } from './structures/timers.ts';
export { runsBySlot } from './views.ts';
