/** The dependencies among the tasks of one file. Names become indexes here, so that they may point forward. */
import { type Dependency, mergeRanges, pairsOf } from '@gridloom/proto';
import { type CommandInput, countOf } from './commands.ts';
import { describeCycle, findCycle } from './cycles.ts';
import { toDependency } from './dependencies.ts';
import { sourcesOf } from './files.ts';

export interface GraphProblem {
  path: (string | number)[];
  message: string;
}

/** The tasks of its own file that an entry waits for. */
function awaitedBy(entry: CommandInput): (string | number)[] {
  return [...(entry.after ?? []).filter((given) => typeof given !== 'object'), ...sourcesOf(entry)];
}

const dependenciesOn = (ranges: number[]): Dependency[] =>
  pairsOf(mergeRanges(ranges)).map((range) => ({ sessionId: '', range }));

export class TaskGraph {
  /** The index of each entry's first task, and at the end the number of all. */
  private readonly firsts = [0];
  private readonly named = new Map<string, number[]>();

  constructor(private readonly entries: CommandInput[]) {
    entries.forEach((entry, at) => {
      this.firsts.push(this.count + countOf(entry));
      if (entry.name === undefined) return;
      const same = this.named.get(entry.name) ?? [];
      if (same.at(-1) === at - 1) same[same.length - 1] = at;
      else same.push(at, at);
      this.named.set(entry.name, same);
    });
  }

  get count(): number {
    return this.firsts.at(-1) as number;
  }

  problem(): GraphProblem | undefined {
    for (const [at, { after = [], inputs = [] }] of this.entries.entries()) {
      const place = after.findIndex((given) => typeof given !== 'object' && !this.entriesOf(given));
      if (place >= 0)
        return { path: [at, 'after', place], message: `there is no task ${JSON.stringify(after[place])}` };
      for (const [place, input] of inputs.entries()) {
        const message = typeof input === 'string' ? undefined : this.sourceFault(input.from);
        if (message !== undefined) return { path: [at, 'inputs', place], message };
      }
    }
    const cycle = findCycle(
      this.entries.length,
      (at) => awaitedBy(this.entries[at] as CommandInput).flatMap((given) => this.entriesOf(given) ?? []),
      (at) => this.entries[at]?.barrier !== undefined,
    );
    const names = cycle?.map((at) => this.entries[at]?.name ?? `tasks[${at}]`);
    const first = cycle?.[0] ?? 0;
    return names && { path: [first, this.entries[first]?.after ? 'after' : 'inputs'], message: describeCycle(names) };
  }

  dependenciesOf(entry: CommandInput): Dependency[] {
    const elsewhere = (entry.after ?? []).filter((given) => typeof given === 'object').map(toDependency);
    return [...dependenciesOn(awaitedBy(entry).flatMap((given) => this.tasksOf(given))), ...elsewhere];
  }

  /** The tasks whose outputs it takes, without their cleanups. */
  sourcesOf(entry: CommandInput): Dependency[] {
    return dependenciesOn(
      sourcesOf(entry).flatMap((given) => {
        if (!this.named.has(String(given))) return [Number(given), Number(given)];
        return this.placesOf(given).flatMap((at) => {
          const [first, count] = [this.firsts[at] as number, this.entries[at]?.repeat ?? 1];
          return count === 0 ? [] : [first, first + count - 1];
        });
      }),
    );
  }

  private sourceFault(given: string | number): string | undefined {
    const places = this.placesOf(given);
    if (places.length === 0) return `there is no task ${JSON.stringify(given)}`;
    if (places.every((at) => this.entries[at]?.outputs?.length)) return undefined;
    return `task ${JSON.stringify(given)} has no outputs to take`;
  }

  private placesOf(given: string | number): number[] {
    return pairsOf(this.entriesOf(given) ?? []).flatMap(({ first, last }) =>
      Array.from({ length: last - first + 1 }, (_, offset) => first + offset),
    );
  }

  /** As ranges. YAML gives `after: [1]` as a number, so one that is some task's name means that task. */
  private entriesOf(given: string | number): number[] | undefined {
    const named = this.named.get(String(given));
    if (named || typeof given === 'string' || given >= this.count) return named;
    let [low, high] = [0, this.entries.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.firsts[middle] as number) <= given) low = middle;
      else high = middle - 1;
    }
    return [low, low];
  }

  /** With their cleanups, which come right after them. */
  private tasksOf(given: string | number): number[] {
    const named = this.named.get(String(given));
    if (!named) return [Number(given), Number(given)];
    return pairsOf(named).flatMap(({ first, last }) => {
      const [from, to] = [this.firsts[first] as number, (this.firsts[last + 1] as number) - 1];
      return to < from ? [] : [from, to];
    });
  }
}
