import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type InputFiles, OutputFolder, outputPages } from '@gridloom/files';
import type { Result } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import { filesText } from '@gridloom/views';
import { Problems } from '../sessions/problems.ts';
import { printable } from '../terminal/output.ts';

/** Brings the outputs of a run's tasks into the submitter's folder as they end. */
export class RunFiles {
  private readonly folder: OutputFolder;
  private readonly problems: Problems;
  /** The tasks of which some output is not in its place. */
  private readonly unsaved = new Set<number>();

  constructor(
    private readonly connection: Connection,
    private readonly sessionId: string,
    inputs: InputFiles,
    private readonly say: (line: string) => void,
  ) {
    this.problems = new Problems(say);
    this.folder = new OutputFolder(connection, sessionId, process.cwd(), {
      onProblem: (task, message) => {
        this.unsaved.add(task);
        this.problems.add(message);
      },
      // An input that comes back as it went must not undo what has been done to it here since.
      skips: (file) => inputs.wasSent(file),
    });
  }

  add(results: Result[]): Promise<void> {
    return this.folder.save(results.map(({ index, value }) => ({ index, files: value })));
  }

  async finish(temporary: boolean): Promise<void> {
    const { folder, unsaved, sessionId, say } = this;
    this.problems.end();
    if (folder.saved.files > 0) say(`fetched ${filesText(folder.saved)}`);
    if (unsaved.size === 0) return;
    if (temporary) await this.rescue();
    else say(`"gridloom fetch ${sessionId} TASK --to DIR" gets a task's outputs`);
  }

  /** A temporary grid is about to go, and its files with it. */
  private async rescue(): Promise<void> {
    const { connection, sessionId } = this;
    const root = mkdtempSync(join(tmpdir(), 'gridloom-outputs-'));
    const onProblem = (_task: number, message: string): void => this.problems.add(message);
    for await (const tasks of outputPages(connection, { sessionId })) {
      for (const task of tasks.filter(({ index }) => this.unsaved.has(index)))
        await new OutputFolder(connection, sessionId, join(root, String(task.index)), { onProblem }).save([task]);
    }
    this.say(`the outputs of those tasks are in ${printable(root)}, each in a folder named by its index`);
  }
}
