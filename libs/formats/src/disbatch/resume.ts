/** What earlier runs have done, by their status files. */
import { invalid } from '@gridloom/errors';
import type { TaskSpec } from '@gridloom/proto';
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
  failed: boolean;
  command: string;
}

const COMMAND_COLUMN = STATUS_COLUMNS.length - 1;
const CODE_COLUMN = STATUS_COLUMNS.indexOf('ReturnCode');

export class EarlierRuns {
  /** How many tasks have another command now, and so run again. */
  changed = 0;
  private readonly recorded = new Map<number, Recorded[]>();
  private readonly skipped = new Map<number, string>();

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
      const found = { row, failed: cells[CODE_COLUMN] !== '0', command: cells.slice(COMMAND_COLUMN).join('\t') };
      this.recorded.set(Number(id), [found, ...(this.recorded.get(Number(id)) ?? [])]);
    });
  }

  /** The task, marked to be skipped if it has been done. */
  applyTo(task: TaskSpec, index: number): TaskSpec {
    const { command } = task;
    const all = command && this.recorded.get(index);
    if (!all) return task;
    const same = all.filter((found) => this.rules.force || found.command === command.run);
    if (same.length === 0) this.changed++;
    const done = same.find(({ failed }) => !failed) ?? (this.rules.retry ? undefined : same[0]);
    if (!done) return task;
    const [flags = '', ...cells] = done.row.split('\t').slice(0, COMMAND_COLUMN);
    this.skipped.set(index, [`${flags.padEnd(3).slice(0, 3)}S`, ...cells, command.run].join('\t'));
    return { ...task, skip: true };
  }

  /** Its old row with the flag `S`, so that it counts when this run is resumed in turn. */
  rowOf(index: number): string | undefined {
    return this.skipped.get(index);
  }
}
