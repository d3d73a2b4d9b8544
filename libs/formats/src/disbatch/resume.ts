/** What earlier runs have done, by their status files. */
import { invalid } from '@gridloom/errors';
import { Needs, type TaskSpec } from '@gridloom/proto';
import { linesOf } from '../text.ts';
import { STATUS_COLUMNS } from './status.ts';

export interface ResumeRules {
  /** Whether failed tasks run again. */
  retry: boolean;
  /** Whether the id alone identifies a task. */
  force: boolean;
}

interface Recorded {
  row: string;
  /** Minus the signal, if one ended it. */
  code: number;
  command: string;
}

const COMMAND_COLUMN = STATUS_COLUMNS.length - 1;
const CODE_COLUMN = STATUS_COLUMNS.indexOf('ReturnCode');

/** A success, or else the latest. */
const mostTelling = (all: Recorded[]): Recorded | undefined => all.find(({ code }) => code === 0) ?? all[0];
const exitCodeOf = (code: number): number => Math.min(255, code < 0 ? 128 - code : code);

function skippedRow({ row }: Recorded, command: string): string {
  const [flags = '', ...cells] = row.split('\t').slice(0, COMMAND_COLUMN);
  return [`${flags.padEnd(3).slice(0, 3)}S`, ...cells, command].join('\t');
}

export class EarlierRuns {
  /** How many tasks have another command now, and so run again. */
  changed = 0;
  /** How many have failed, and do not run again. */
  failed = 0;
  private readonly recorded = new Map<number, Recorded[]>();
  private readonly skipped = new Map<number, string>();
  private readonly superseded = new Set<number>();

  constructor(private readonly rules: ResumeRules) {}

  read(text: string, file: string, warn: (message: string) => void): void {
    const rows = [...linesOf(text)];
    rows.forEach((row, at) => {
      const cells = row.split('\t');
      const [flags = '', id = ''] = cells;
      if (row.trim() === '' || id === STATUS_COLUMNS[1]) return;
      if (cells.length <= COMMAND_COLUMN || !/^\d+$/.test(id) || !/^-?\d+$/.test(cells[CODE_COLUMN] ?? '')) {
        // A run that was killed may have left half a row.
        if (at > 0 && at === rows.length - 1) return warn(`${file}:${at + 1}:1: left out an incomplete last row`);
        throw invalid(
          `${file}:${at + 1}:1: this is not a row of a status file, which has ${STATUS_COLUMNS.length} columns with tabs between`,
        );
      }
      if (/[BCPZ]/.test(flags)) return;
      const found = { row, code: Number(cells[CODE_COLUMN]), command: cells.slice(COMMAND_COLUMN).join('\t') };
      this.recorded.set(Number(id), [found, ...(this.recorded.get(Number(id)) ?? [])]);
    });
  }

  /**
   * The task, marked to be skipped if it has succeeded. One that has failed and is not to run again gives way to a command
   * that fails as it did. So the grid's own rules apply: a checking barrier stops, and the session does not succeed.
   */
  applyTo(task: TaskSpec, index: number): TaskSpec {
    const { command } = task;
    const all = command && this.recorded.get(index);
    if (!all) return task;
    const same = all.filter((found) => this.rules.force || found.command === command.run);
    if (same.length === 0) this.changed++;
    const done = mostTelling(same);
    if (!done || (done.code !== 0 && this.rules.retry)) return task;
    this.skipped.set(index, skippedRow(done, command.run));
    if (done.code === 0) return { ...task, skip: true };
    this.failed++;
    const run = `exit ${exitCodeOf(done.code)} # it failed in an earlier run, and -R runs it again`;
    return { ...task, command: { ...command, run, argv: [] }, needs: Needs.create({ maxRetries: 0 }) };
  }

  /** Its old row with the flag `S`, so that it counts when this run is resumed in turn. Undefined if it is to run. */
  rowOf(index: number): string | undefined {
    return this.skipped.get(index);
  }

  /** Says that this run has a row for the task. */
  supersede(index: number): void {
    this.superseded.add(index);
  }

  /** The rows of the tasks that this run did not come to, which the next one must still know of. */
  rowsLeft(): string[] {
    return [...this.recorded].flatMap(([index, all]) => {
      const found = this.superseded.has(index) ? undefined : mostTelling(all);
      return found ? (this.skipped.get(index) ?? skippedRow(found, found.command)) : [];
    });
  }
}
