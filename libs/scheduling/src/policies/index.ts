/** The policies. Their steps run in the order of their names. */
export { blacklist } from './blacklist.ts';
export { discriminators } from './discriminators.ts';
export { greylist } from './greylist.ts';
export { maxEngines } from './max-engines.ts';
export { nesting } from './nesting.ts';
export { preemption } from './preemption.ts';
export { quarantine } from './quarantine.ts';
export { rescheduler } from './rescheduler.ts';
export { schemes } from './schemes.ts';
export { serial } from './serial.ts';
export { sla } from './sla.ts';
export { syncs } from './syncs.ts';
export { taskAffinity } from './task-affinity.ts';
export { tiers } from './tiers.ts';
export { time } from './time.ts';
export { unfit } from './unfit.ts';
export { usage } from './usage.ts';
