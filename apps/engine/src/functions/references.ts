/** Reads the results that a slot's tasks refer to. One call serves the first task and many of those behind it. */
import { EngineServiceService, LIMITS, Outcome, type Payload, payloadBytes, type Reference } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import type { Ending, HeldTask, Run } from '../tasks/held-task.ts';

/** Of the tasks behind the first. */
const READ_AHEAD = 4096;
/** Of one task's values that are not blobs. They go to its host in one message. */
const INLINE_BYTES = 128 * 2 ** 20;

const keyOf = ({ sessionId, index }: Reference): number | string =>
  sessionId === '' ? index : `${index} ${sessionId}`;

/** A checkpoint takes the place of the input. */
export function lacksResults({ references, referenced, checkpoint }: HeldTask): boolean {
  return references.length > 0 && !referenced && !checkpoint;
}

function withFollowers(first: HeldTask, tasks: readonly HeldTask[]): HeldTask[] {
  const found = [first];
  for (let at = 1, count = 0, task = tasks[at]; task?.session === first.session; task = tasks[++at]) {
    if (!lacksResults(task)) continue;
    if ((count += task.references.length) > READ_AHEAD) break;
    found.push(task);
  }
  return found;
}

/** Gives the first task its `referenced`, or else says how it is to end. */
export async function readReferenced(connection: Connection, run: Run, first: HeldTask): Promise<Ending | undefined> {
  const tasks = withFollowers(first, run.tasks);
  const places = new Map<number | string, number>();
  const wanted: Reference[] = [];
  const placeOf = (reference: Reference): number => {
    const key = keyOf(reference);
    const place = places.get(key) ?? wanted.push(reference) - 1;
    places.set(key, place);
    return place;
  };
  const ownPlaces = first.references.map(placeOf);
  const needed = wanted.length;
  const placesOfTasks = [ownPlaces, ...tasks.slice(1).map(({ references }) => references.map(placeOf))];

  const values: Payload[] = [];
  for (let bytes = 0; values.length < needed;) {
    const references = wanted.slice(values.length, values.length + LIMITS.batchTasks);
    const request = { sessionId: first.sessionId, references };
    const page = await connection.call(EngineServiceService.readResults, request, run.signal);
    for (const value of page.values) if (values.push(value) <= needed) bytes += payloadBytes(value);
    if (bytes > INLINE_BYTES) {
      const error = `the small results that it refers to are together over the limit of ${INLINE_BYTES / 2 ** 20} MiB`;
      return { outcome: Outcome.FAILED, error, final: true };
    }
    if (values.length >= needed) break;
    if (page.missing) return { outcome: Outcome.RETURNED, resultMissing: true };
    if (page.error !== '') return { outcome: Outcome.FAILED, error: page.error, final: true };
  }
  for (const [at, task] of tasks.entries()) {
    const taskPlaces = placesOfTasks[at] ?? [];
    if (taskPlaces.every((place) => place < values.length))
      task.referenced = taskPlaces.map((place) => values[place] as Payload);
  }
  return undefined;
}
