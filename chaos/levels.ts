/** Memory and storage over the run. */
import { type LooseGrid, memoryMib, type Part } from '@gridloom/harness';
import { growthOf, type Violation } from './checker.ts';

const PERIOD_MS = 5000;
/** A shorter run is still warming up at its end. */
const MIN_SAMPLES = 120;
const ALLOWED = { factor: 1.25, mib: 16 };
/** A blob is kept for an hour after its upload, and so the database would grow for that long. Here it is two minutes. */
const AGE_CLAIMS = `
  UPDATE blob_uploads SET at = at - interval '1 hour' WHERE (hash, owner) IN (
    SELECT hash, owner FROM blob_uploads
    WHERE at BETWEEN now() - interval '1 hour' AND now() - interval '2 minutes' FOR UPDATE SKIP LOCKED)`;

export class Levels {
  private readonly series = new Map<string, number[]>();
  private readonly timer: NodeJS.Timeout;

  constructor(grid: LooseGrid, parts: Part[]) {
    const add = (name: string, mib: number): void =>
      void this.series.set(name, [...(this.series.get(name) ?? []), mib]);
    this.timer = setInterval(() => {
      for (const { name, pid } of parts) add(name, memoryMib(pid));
      grid.sql(AGE_CLAIMS).catch(() => undefined);
      grid.sql<{ mib: number }>('SELECT (pg_database_size(current_database()) / 1048576.0)::float8 AS mib').then(
        ([row]) => add('database', row?.mib ?? 0),
        () => undefined,
      );
    }, PERIOD_MS);
  }

  /** The highest MiB of the middle third and of the last. */
  finish(): { levels: Record<string, { before: number; after: number }>; violations: Violation[] } {
    clearInterval(this.timer);
    const entries = [...this.series].map(([name, values]) => [name, growthOf(values.map(Math.round))] as const);
    const rising = entries.filter(
      ([name, { before, after }]) =>
        (this.series.get(name)?.length ?? 0) >= MIN_SAMPLES && after > before * ALLOWED.factor + ALLOWED.mib,
    );
    return {
      levels: Object.fromEntries(entries),
      violations: rising.map(([name, { before, after }]) => ({
        kind: 'growth',
        text: `${name} rose from ${before} to ${after} MiB`,
      })),
    };
  }
}
