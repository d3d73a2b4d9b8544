/** What this service has told others is durable. After a promotion, it is held against what the new server has. */

export interface SessionMarks {
  /** How many tasks it had after a client's last batch, and after its last subtasks. */
  tasks?: number;
  subtasks?: number;
  stateVersion?: number;
  sequence?: number;
  closed?: boolean;
  cancelled?: boolean;
}

export interface OutputMark {
  sessionId: string;
  index: number;
  attempt: number;
  number: number;
}

const COUNTS = ['tasks', 'subtasks', 'stateVersion', 'sequence'] as const;
const GENERATION_ENTRIES = 50_000;

class Generation {
  readonly sinceMs = performance.now();
  readonly sessions = new Map<number, SessionMarks>();
  /** By engine. Each stores its output in order, so its last chunk stands for all. */
  readonly output = new Map<string, OutputMark>();
  readonly revokedTokens = new Set<string>();
}

export class Acknowledged {
  private generations = [new Generation()];
  private hasForgotten = false;

  noteSession(key: number, given: SessionMarks): void {
    const { sessions } = this.current();
    const marks = sessions.get(key);
    if (!marks) return void sessions.set(key, given);
    // Two calls may be answered in either order, and a repeat gets its first answer.
    for (const count of COUNTS)
      if (given[count] !== undefined) marks[count] = Math.max(given[count], marks[count] ?? 0);
    marks.closed ||= given.closed;
    marks.cancelled ||= given.cancelled;
  }

  noteOutput(engine: string, { sessionId, index, attempt, number }: OutputMark): void {
    this.current().output.set(engine, { sessionId, index, attempt, number });
  }

  noteRevocation(tokenId: string): void {
    this.current().revokedTokens.add(tokenId);
  }

  /** `reachMs` is how far back it goes, if not to the start. */
  all() {
    const { generations } = this;
    return {
      sessions: generations.flatMap(({ sessions }) => [...sessions].map(([key, marks]) => ({ key, ...marks }))),
      output: generations.flatMap(({ output }) => [...output].map(([engine, mark]) => ({ engine, ...mark }))),
      revokedTokens: generations.flatMap(({ revokedTokens }) => [...revokedTokens]),
      reachMs: this.hasForgotten ? performance.now() - (generations[0]?.sinceMs ?? 0) : undefined,
    };
  }

  /** What was noted on one timeline says nothing of the next. */
  clear(): void {
    this.generations = [new Generation()];
    this.hasForgotten = false;
  }

  private current(): Generation {
    let last = this.generations.at(-1) as Generation;
    if (last.sessions.size + last.output.size + last.revokedTokens.size < GENERATION_ENTRIES) return last;
    this.hasForgotten ||= this.generations.length > 1;
    this.generations = [last, (last = new Generation())];
    return last;
  }
}
