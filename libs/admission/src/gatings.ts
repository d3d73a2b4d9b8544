/** Turns what a batch of tasks says it waits for into ranges of indexes, and refuses what could never run. */
import { invalid } from '@gridloom/errors';
import { describeCycle, findCycle } from '@gridloom/formats';
import { Cleanup, type Dependency, LIMITS, mergeRanges, type TaskSpec } from '@gridloom/proto';
import type { GateKind } from '@gridloom/scheduling';

export interface Gating {
  kind: GateKind;
  ranges: number[];
  waits: string[];
}

export interface Surroundings {
  firstIndex: number;
  failWith: boolean;
  /** Of the tasks that were stored before. */
  named: Map<string, number[]>;
  /** Undefined for a dependency within the session. */
  waitKeyOf: (dependency: Dependency) => string | undefined;
  /** The keys of the waits for the other sessions that a task refers to. */
  referenceWaitsOf?: (task: TaskSpec) => string[] | undefined;
}

const CLEANUP_KINDS = {
  [Cleanup.UNSPECIFIED]: undefined,
  [Cleanup.ALWAYS]: 'cleanup',
  [Cleanup.UNLESS_FAILED]: 'unless-failed',
  [Cleanup.SESSION]: 'final',
} as const;

export function isGated({ after, references, barrier, skip, cleanup }: TaskSpec): boolean {
  return after.length > 0 || references.length > 0 || barrier !== undefined || skip || cleanup !== Cleanup.UNSPECIFIED;
}

export function namesAwaitedBy(tasks: TaskSpec[]): Set<string> {
  const names = new Set<string>();
  for (const { after } of tasks) for (const { name } of after) if (name !== undefined) names.add(name);
  return names;
}

function withBatch({ named, firstIndex }: Surroundings, tasks: TaskSpec[]): Map<string, number[]> {
  const wanted = namesAwaitedBy(tasks);
  const all = new Map(named);
  tasks.forEach(({ name }, at) => {
    if (!wanted.has(name)) return;
    const ranges = all.get(name) ?? [];
    if (ranges.at(-1) === firstIndex + at - 1) ranges[ranges.length - 1] = firstIndex + at;
    else ranges.push(firstIndex + at, firstIndex + at);
    all.set(name, ranges);
  });
  return all;
}

/** Gives the ranges that a dependency within the session means to the task at a place in the batch. */
export function rangeFinder(tasks: TaskSpec[], around: Surroundings): (dependency: Dependency, at: number) => number[] {
  const named = withBatch(around, tasks);
  return ({ name, range, previous }, at) => {
    const index = around.firstIndex + at;
    if (range) return [range.first, range.last];
    if (previous !== undefined && previous <= index) return [index - previous, index - 1];
    const found = name === undefined ? undefined : named.get(name);
    if (found) return found;
    const cause =
      name === undefined ? 'it names no task of its own session' : `there is no task ${JSON.stringify(name)}`;
    const isSource = tasks[at]?.command?.files?.sources.some((source) => source.name === name);
    throw invalid(`tasks[${at}].${isSource ? 'inputs' : 'after'}: ${cause}`);
  };
}

export function gatingsOf(tasks: TaskSpec[], around: Surroundings): (Gating | undefined)[] {
  const { firstIndex } = around;
  const rangesOf = rangeFinder(tasks, around);
  const gatings = tasks.map((task, at): Gating | undefined => {
    if (!isGated(task)) return undefined;
    if (task.barrier) return { kind: task.barrier.check ? 'check' : 'barrier', ranges: [], waits: [] };
    if (task.skip) return { kind: 'skip', ranges: [], waits: [] };

    const bounds: number[] = [];
    const waits = [...(around.referenceWaitsOf?.(task) ?? [])];
    for (const { sessionId, index } of task.references) {
      if (sessionId !== '') continue;
      if (index >= firstIndex + tasks.length)
        throw invalid(`tasks[${at}] refers to task ${index}, and there is none yet`);
      if (bounds.at(-1) === index - 1) bounds[bounds.length - 1] = index;
      else bounds.push(index, index);
    }
    for (const dependency of task.after) {
      const wait = around.waitKeyOf(dependency);
      if (wait !== undefined) waits.push(wait);
      else for (const bound of rangesOf(dependency, at)) bounds.push(bound);
    }
    const ranges = mergeRanges(bounds);
    if (ranges.length > 2 * LIMITS.dependencies)
      throw invalid(
        `tasks[${at}]${task.after.length > 0 ? '.after' : ''}: its tasks lie in more than ${LIMITS.dependencies} separate runs`,
      );
    const plain = task.failOnDependencyFailure || around.failWith ? 'fail-with' : 'after';
    return { kind: CLEANUP_KINDS[task.cleanup] ?? plain, ranges, waits };
  });

  if (!gatings.some((gating, at) => (gating?.ranges.at(-1) ?? -1) >= firstIndex + at)) return gatings;
  const cycle = findCycle(
    tasks.length,
    (at) => gatings[at]?.ranges.map((index) => index - firstIndex) ?? [],
    (at) => tasks[at]?.barrier !== undefined,
  );
  if (!cycle) return gatings;
  const field = cycle.some((at) => tasks[at]?.references.length) ? 'a cycle of references' : 'after';
  throw invalid(`${field}: ${describeCycle(cycle.map((at) => tasks[at]?.name || `task ${firstIndex + at}`))}`);
}
