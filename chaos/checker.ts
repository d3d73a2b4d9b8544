/** Holds what clients and tasks saw against the guarantees. It knows nothing of the grid, and asks it nothing. */
import { isDeepStrictEqual } from 'node:util';

export interface SeenResult {
  index: number;
  sequence: number;
  state: string;
  value: unknown;
  error?: string | undefined;
}

export interface PlannedTask {
  kind: 'function' | 'command' | 'barrier';
  after?: number[];
  /** What it must return, or by their paths the files that it must give. */
  bytes?: Buffer;
  files?: Record<string, Buffer>;
}

export interface Records {
  /** What each acknowledged task was, by index. */
  tasks: PlannedTask[];
  /** The indexes that the grid acknowledged, in the order of submission. */
  acknowledged: number[];
  /** What a client saw while the session ran, and what another read afterwards. */
  live: SeenResult[];
  reread: SeenResult[];
  /** By task, the files that the other client read. */
  files?: Record<string, Buffer>[];
  /** The lines that the tasks wrote: `start`, `checkpoint` or `end`, an index, an attempt and a number. */
  ledger: string;
}

export interface Violation {
  kind:
    | 'lost-task'
    | 'double-result'
    | 'changed-result'
    | 'wrong-result'
    | 'wrong-bytes'
    | 'broken-dependency'
    | 'lost-checkpoint'
    | 'needed-help'
    | 'left-process'
    | 'growth';
  text: string;
}

interface Line {
  event: string;
  index: number;
  attempt: number;
  detail: number;
}

function linesOf(ledger: string): Line[] {
  return ledger
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      const [event = '', index, attempt, detail] = line.split(' ');
      return { event, index: Number(index), attempt: Number(attempt), detail: Number(detail) };
    });
}

function* checkResults({ tasks, acknowledged, live, reread }: Records, lines: Line[]): Generator<Violation> {
  const misplaced = acknowledged.findIndex((index, at) => index !== at);
  if (misplaced >= 0)
    yield { kind: 'double-result', text: `task ${misplaced} was acknowledged as ${acknowledged[misplaced]}` };
  const ends = new Set(
    lines.flatMap(({ event, index, detail }) => (event === 'end' ? [`${index}`, `${index} ${detail}`] : [])),
  );
  const first = new Map<number, SeenResult>();

  for (const [reader, results] of Object.entries({ live, reread })) {
    const seen = new Set<number>();
    for (const result of results) {
      const { index, state, value, sequence, error = '' } = result;
      const [task, earlier] = [tasks[index], first.get(index)];
      if (!task || seen.has(index))
        yield { kind: 'double-result', text: `task ${index} has a result too many (${reader})` };
      else if (earlier) {
        if (!isDeepStrictEqual(earlier.value, value) || earlier.state !== state || earlier.sequence !== sequence)
          yield { kind: 'changed-result', text: `task ${index}` };
      } else if (state !== 'succeeded') yield { kind: 'wrong-result', text: `task ${index} ${state}: ${error}` };
      else if (task.bytes) {
        if (!Buffer.isBuffer(value) || !task.bytes.equals(value))
          yield { kind: 'wrong-bytes', text: `task ${index} returned other bytes` };
      } else if (
        task.kind !== 'barrier' &&
        !ends.has(task.kind === 'function' ? `${index} ${String(value)}` : `${index}`)
      )
        yield { kind: 'wrong-result', text: `no run of task ${index} gave its result` };
      seen.add(index);
      if (!earlier) first.set(index, result);
    }
    for (const index of acknowledged)
      if (!seen.has(index)) yield { kind: 'lost-task', text: `task ${index} has no result (${reader})` };
  }
}

function* checkFiles({ tasks, files = [] }: Records): Generator<Violation> {
  for (const [index, task] of tasks.entries())
    if (!isDeepStrictEqual(task.files ?? {}, files[index] ?? {}))
      yield { kind: 'wrong-bytes', text: `task ${index} gave other files` };
}

function* checkOrder({ tasks }: Records, lines: Line[]): Generator<Violation> {
  const ended = new Set<number>();
  const barrierBefore: number[] = [];
  tasks.forEach(({ kind }, index) => barrierBefore.push(kind === 'barrier' ? index : (barrierBefore.at(-1) ?? -1)));
  let firstOpen = 0;
  for (const { event, index } of lines) {
    if (event === 'end') ended.add(index);
    while (ended.has(firstOpen) || tasks[firstOpen]?.kind === 'barrier') firstOpen++;
    if (event !== 'start') continue;
    const open =
      firstOpen < (barrierBefore[index] ?? -1) ? firstOpen : tasks[index]?.after?.find((other) => !ended.has(other));
    if (open !== undefined) yield { kind: 'broken-dependency', text: `task ${index} started before ${open} had ended` };
  }
}

function* checkCheckpoints(lines: Line[]): Generator<Violation> {
  const checkpoints = lines.filter(({ event }) => event === 'checkpoint');
  for (const { event, index, attempt, detail } of checkpoints.length > 0 ? lines : []) {
    const missed =
      event === 'start' &&
      checkpoints.find((saved) => saved.index === index && saved.attempt < attempt && saved.detail > detail);
    if (missed)
      yield {
        kind: 'lost-checkpoint',
        text: `task ${index} started from step ${detail}, though ${missed.detail} was saved`,
      };
  }
}

export function check(records: Records): Violation[] {
  const lines = linesOf(records.ledger);
  return [
    ...checkResults(records, lines),
    ...checkFiles(records),
    ...checkOrder(records, lines),
    ...checkCheckpoints(lines),
  ];
}

export function rerunsIn(ledger: string): number {
  const starts = linesOf(ledger).filter(({ event }) => event === 'start');
  return starts.length - new Set(starts.map(({ index }) => index)).size;
}

/** Whether a series is still rising: its last third against the third before, by their highest values. */
export function growthOf(values: number[]): { before: number; after: number } {
  const third = Math.floor(values.length / 3);
  return { before: Math.max(0, ...values.slice(third, 2 * third)), after: Math.max(0, ...values.slice(2 * third)) };
}
