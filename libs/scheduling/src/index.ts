export {
  type Condition,
  compileCondition,
  describeCondition,
  type Operator,
  type Properties,
  type PropertyValue,
} from './conditions/discriminator.ts';
export { Engine, type EngineSpec } from './engines/engine.ts';
export * from './engines/engine-events.ts';
export { ENGINE_LEASE_MS, EngineLeases } from './engines/leases.ts';
export { type Group, groupNameOf, membersOf, updateGroup } from './engines/groups.ts';
export { setCached } from './engines/syncs.ts';
export { clearQuarantine, restoreQuarantine } from './engines/quarantine.ts';
export type { Selection } from './engines/selection.ts';
export { Sequence } from './engines/sequence.ts';
export { parseTiers, tierOf } from './engines/tiers.ts';
export { slotsWanted } from './demand.ts';
export * from './explain.ts';
export type { Flow, GateKind } from './flow/flow.ts';
export { addGate, release, setWaits, startFlow } from './flow/gates.ts';
export { consequencesOf, type UnmetRun } from './flow/reopening.ts';
export { settleFlows } from './flow/settle.ts';
export { type Block, errorWaitOf, explainBlock } from './flow/standing.ts';
export { endOf, endTask, engineLeft, isGivenUp } from './sessions/endings.ts';
export { stopAttemptsAmong } from './sessions/leftovers.ts';
export { watchKnots } from './sessions/nesting.ts';
export { RETRIES_ON_EXIT_CODES } from './sessions/retries.ts';
export { type AttemptReport, endAttempt, findAttempt } from './placement/attempt-ends.ts';
export type { Refusal } from './placement/refusal.ts';
export { restoreSlot } from './placement/slots.ts';
export * from './plan.ts';
export { advance, configure, Pool } from './pool.ts';
export { nextWakeMs, planRound } from './round.ts';
export { clearListing, restoreListing, setBlacklisted } from './sessions/blacklist.ts';
export { migrate, noteCheckpoint, vacate } from './sessions/migration.ts';
export { type Shape, TaskQueue } from './sessions/queue.ts';
export { reschedulingLimitMs, strategyLimitsMs, timeLimitMs } from './sessions/rescheduler.ts';
export { Session, type SessionOptions, type SessionSpec } from './sessions/session.ts';
export * from './sessions/session-events.ts';
export { Statistics } from './sessions/statistics.ts';
export type { Attempt, Placement, Slot, Task, TaskSpec } from './sessions/task.ts';
export { takeReleased, wantedReleased, wantedTasks } from './sessions/window.ts';
export * from './settings.ts';
export { type Timer, Timers } from './structures/timers.ts';
