import { compileCondition, type PoolSettings, tierOf } from '@gridloom/scheduling';
import { type Overheads, Simulation } from './simulation.ts';
import type { SessionPlan } from './submissions.ts';
import type { End, EnginePlan, VirtualEngine } from './virtual-engine.ts';

export interface Scenario {
  settings: PoolSettings;
  overheads: Overheads;
  engines: (EnginePlan & { joinsMs: number; leavesMs: number | undefined })[];
  sessions: (SessionPlan & { opensMs: number })[];
}

export interface SessionOutcome {
  id: string;
  /** From its opening. Undefined if it can never end. */
  tookMs: number | undefined;
  failed: number;
  unfinished: number;
}

export interface Outcome {
  /** When the last session ended. Undefined if one never can. */
  finishMs: number | undefined;
  /** From a session's opening to the start of the attempt that gave a task's result. */
  meanWaitMs: number;
  longestWaitMs: number;
  /** For each tier and then for engines in none: the part of their slots' time that they were busy. */
  tierUse: (number | undefined)[];
  /** Slot time spent on attempts that did not give a successful result. */
  wastedMs: number;
  copies: number;
  preemptions: number;
  sessions: SessionOutcome[];
}

function tierUse(scenario: Scenario, machines: VirtualEngine[], endMs: number): Outcome['tierUse'] {
  const tests = scenario.settings.tiers.map((tier) => compileCondition(tier));
  return Array.from({ length: tests.length + 1 }, (_, tier) => {
    const inTier = ({ properties }: EnginePlan): boolean => tierOf(tests, properties) === tier;
    const presentMs = scenario.engines
      .filter(inTier)
      .reduce(
        (sum, { slots, joinsMs, leavesMs = endMs }) => sum + slots * Math.max(0, Math.min(leavesMs, endMs) - joinsMs),
        0,
      );
    const busyMs = machines.filter(({ plan }) => inTier(plan)).reduce((sum, machine) => sum + machine.busyMs, 0);
    return presentMs > 0 ? Math.min(1, busyMs / presentMs) : undefined;
  });
}

export function simulate(scenario: Scenario, seed: number): Outcome {
  const simulation = new Simulation(scenario.settings, scenario.overheads, seed);
  const { clock, submissions } = simulation;
  const machines: VirtualEngine[] = [];
  for (const engine of scenario.engines) {
    clock.after(engine.joinsMs, () => machines.push(simulation.addEngine(engine).machine));
    if (engine.leavesMs !== undefined) clock.after(engine.leavesMs, () => simulation.removeEngine(engine.name));
  }
  // Engines that are there from the start have joined before a session that is there from the start.
  const joinMs = scenario.overheads.messageMs;
  for (const session of scenario.sessions)
    clock.after(Math.max(session.opensMs, joinMs), () => clock.after(0, () => simulation.submit(session)));

  const sums = { waitMs: 0, started: 0, usefulMs: 0, longestWaitMs: 0, copies: 0, preemptions: 0, lastResultMs: 0 };
  simulation.onRound = ({ results, copies, preemptions }) => {
    sums.copies += copies;
    sums.preemptions += preemptions;
    for (const { task, state, report } of results) {
      const end = report?.detail as End | undefined;
      if (!end) continue;
      const waitMs = end.startedMs - (submissions.get(task.queue.session.spec.id)?.openedMs ?? 0);
      sums.started++;
      sums.waitMs += waitMs;
      sums.longestWaitMs = Math.max(sums.longestWaitMs, waitMs);
      sums.lastResultMs = clock.nowMs;
      if (state === 'succeeded') sums.usefulMs += end.durationMs;
    }
  };
  simulation.run();

  const ends = [...submissions.values()].map(({ endedMs }) => endedMs ?? Infinity);
  const finishMs = Math.max(0, ...ends);
  return {
    finishMs: finishMs === Infinity ? undefined : finishMs,
    meanWaitMs: sums.waitMs / Math.max(1, sums.started),
    longestWaitMs: sums.longestWaitMs,
    tierUse: tierUse(scenario, machines, finishMs === Infinity ? sums.lastResultMs : finishMs),
    wastedMs: Math.max(0, machines.reduce((sum, { busyMs }) => sum + busyMs, 0) - sums.usefulMs),
    copies: sums.copies,
    preemptions: sums.preemptions,
    sessions: [...submissions].map(([id, { session, openedMs, endedMs }]) => ({
      id,
      tookMs: endedMs === undefined ? undefined : endedMs - openedMs,
      failed: session.counts.failed,
      unfinished: session.total - session.endedTasks,
    })),
  };
}
