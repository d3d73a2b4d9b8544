import type { Submitted } from '@gridloom/proto';
import { type Pool, updateSession, wantedTasks } from '@gridloom/scheduling';
import { type LoadedTask, PLAIN_FUNCTION } from '@gridloom/store';
import type { Book } from './book.ts';

/**
 * Takes a few plain tasks straight from the gateway that has stored them, which spares a lone task two queries. It
 * returns false unless they follow exactly on what the book knows; they are then read from Postgres like any others.
 */
export function takeOver(pool: Pool, book: Book, { firstIndex, stateVersion, inputs }: Submitted): boolean {
  const { session, facts } = book;
  const cursor = book.cursors.get(PLAIN_FUNCTION);
  if (!facts || !cursor || session.flow || session.abandoned || session.closed) return false;
  const follows = session.total === firstIndex && cursor.nextIndex === firstIndex && book.historyEnd <= firstIndex;
  if (!follows || stateVersion !== facts.stateVersion || wantedTasks(pool, cursor.queue) < inputs.length) return false;

  const total = firstIndex + inputs.length;
  book.noteTotal(total, pool.nowMs);
  updateSession(pool, session, (book.facts = { ...facts, total }));
  const tasks = inputs.map((json, at): LoadedTask => ({
    index: firstIndex + at,
    shape: PLAIN_FUNCTION,
    bytes: Buffer.byteLength(json),
    input: { json },
  }));
  cursor.advance(pool, tasks, total);
  return true;
}
