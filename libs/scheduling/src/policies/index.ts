import type { Pool } from '../state/pool.ts';
import { blacklist } from './blacklist.ts';
import { discriminators } from './discriminators.ts';
import { greylist } from './greylist.ts';
import { maxEngines } from './max-engines.ts';
import { nesting } from './nesting.ts';
import { preemption } from './preemption.ts';
import { quarantine } from './quarantine.ts';
import { rescheduler } from './rescheduler.ts';
import { schemes } from './schemes.ts';
import { serial } from './serial.ts';
import { sla } from './sla.ts';
import { syncs } from './syncs.ts';
import { taskAffinity } from './task-affinity.ts';
import { tiers } from './tiers.ts';
import { time } from './time.ts';
import { usage } from './usage.ts';

/** Their steps run in this order. */
export function policiesFor(pool: Pool) {
  return {
    tiers: tiers(pool),
    discriminators: discriminators(pool),
    syncs: syncs(pool),
    nesting: nesting(pool),
    blacklist: blacklist(pool),
    maxEngines: maxEngines(),
    greylist: greylist(pool),
    quarantine: quarantine(pool),
    usage: usage(pool),
    time: time(pool),
    serial: serial(),
    sla: sla(pool),
    schemes: schemes(pool),
    preemption: preemption(pool),
    rescheduler: rescheduler(pool),
    taskAffinity: taskAffinity(pool),
  };
}

export type Policies = ReturnType<typeof policiesFor>;
