import type { AttemptSet } from './generated/gridloom/v1/engine.ts';

export interface AttemptRef {
  sessionId: string;
  index: number;
  attempt: number;
}

export function packAttempts(refs: Iterable<AttemptRef>): AttemptSet[] {
  const sets = new Map<string, AttemptSet>();
  for (const { sessionId, index, attempt } of refs) {
    let set = sets.get(sessionId);
    if (!set) sets.set(sessionId, (set = { sessionId, indexes: [], attempts: [] }));
    set.indexes.push(index);
    set.attempts.push(attempt);
  }
  return [...sets.values()];
}

export function unpackAttempts(sets: AttemptSet[]): AttemptRef[] {
  return sets.flatMap(({ sessionId, indexes, attempts }) =>
    indexes.map((index, i) => ({ sessionId, index, attempt: attempts[i] ?? 0 })),
  );
}
