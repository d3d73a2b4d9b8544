import type { Database } from '../database.ts';

export interface HeldTask {
  index: number;
  attempt: number;
}

/** Spare tasks are nearly always consecutive, so a slot's thousand attempts are kept as a few numbers. */
export class Runs {
  /** Triples of first index, count and attempt number. */
  readonly numbers: number[] = [];
  private nextIndex = -1;
  private attempt = 0;
  private count = 0;

  add(index: number, attempt: number): void {
    if (index === this.nextIndex && attempt === this.attempt) this.numbers[this.numbers.length - 2] = ++this.count;
    else this.numbers.push(index, (this.count = 1), (this.attempt = attempt));
    this.nextIndex = index + 1;
  }
}

export function expandRuns(runs: number[]): HeldTask[] {
  const held: HeldTask[] = [];
  for (let at = 0; at < runs.length; at += 3) {
    const [first = 0, count = 0, attempt = 0] = runs.slice(at, at + 3);
    for (let i = 0; i < count; i++) held.push({ index: first + i, attempt });
  }
  return held;
}

export interface StoredSlot {
  engine: string;
  number: number;
  sessionKey: number;
  held: HeldTask[];
  ageMs: number;
}

export async function readSlots(db: Database, pool: string): Promise<StoredSlot[]> {
  const { rows } = await db.sql.query<Omit<StoredSlot, 'held'> & { runs: number[] }>(
    `SELECT engine, number, session_key AS "sessionKey", runs, greatest(0, 1000 * extract(epoch FROM now() - started_at))::float8 AS "ageMs"
     FROM slots WHERE pool = $1`,
    [pool],
  );
  return rows.map(({ runs, ...slot }) => ({ ...slot, held: expandRuns(runs) }));
}
