import type { Submitted } from '@gridloom/proto';
import { type LoadedTask, PLAIN_FUNCTION } from '@gridloom/store';
import type { CachedSession } from './cached-session.ts';

/**
 * Takes a few plain tasks straight from the gateway that has stored them, which spares a lone task two queries. It
 * returns false unless they follow exactly on what is cached; they are then read from Postgres like any others.
 */
export function takeFreshTasks(cached: CachedSession, { firstIndex, stateVersion, inputs }: Submitted): boolean {
  const { scheduler, session, facts } = cached;
  const cursor = cached.cursors.get(PLAIN_FUNCTION);
  if (!facts || !cursor || session.flow || session.abandoned || session.closed) return false;
  const follows = session.total === firstIndex && cursor.nextIndex === firstIndex && cached.historyEnd <= firstIndex;
  if (!follows || stateVersion !== facts.stateVersion || scheduler.wantedTasks(cursor.queue) < inputs.length)
    return false;

  const total = firstIndex + inputs.length;
  cached.update({ ...facts, total });
  const tasks = inputs.map((json, at): LoadedTask => ({
    index: firstIndex + at,
    shape: PLAIN_FUNCTION,
    bytes: Buffer.byteLength(json),
    input: { json },
  }));
  cursor.advance(tasks, total);
  return true;
}
