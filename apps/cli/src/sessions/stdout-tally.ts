/** Tells whether what was read of a command's stdout is all that it wrote. */
import { type Attempt, type LogChunk, LogStream, type Task } from '@gridloom/proto';
import { EXIT } from '../exit.ts';

/** Engines of the first release keep this much of the start and of the end, with this line between. */
const OLD_CAP = {
  headBytes: 2 ** 20,
  tailBytes: 2 ** 18,
  mark: /^\n\[gridloom: (\d+) bytes of output were cut here\]\n/,
};
const MARK_BYTES = 80;

/** Of one attempt. */
export class StdoutTally {
  private bytes = 0;
  /** What was written, if an old engine's mark is where it would put it. */
  private markedBytes: number | undefined;

  /** Whether it can have been cut although its task has succeeded. */
  get isLong(): boolean {
    return this.bytes > OLD_CAP.headBytes;
  }

  add({ stream, data }: LogChunk): void {
    if (stream !== LogStream.STDOUT) return;
    const at = OLD_CAP.headBytes - this.bytes;
    this.bytes += data.length;
    const mark = at >= 0 && at < data.length && OLD_CAP.mark.exec(data.toString('latin1', at, at + MARK_BYTES));
    if (mark) this.markedBytes = OLD_CAP.headBytes + OLD_CAP.tailBytes + Number(mark[1]);
  }

  /** What is wrong with it, if anything is. */
  fault({ index, command }: Task, attempt: Attempt | undefined): string | undefined {
    if (!command || !attempt?.usage) return undefined;
    // An old engine does not count what a persistent command writes.
    const written = attempt.usage.stdoutBytes || (this.markedBytes ?? 0);
    const start = `the stdout of task ${index} is not whole: it wrote ${written} bytes`;
    if (written === this.markedBytes) return `${start}, and the engine ${attempt.engine} is too old to keep them all`;
    return written > this.bytes ? `${start}, of which ${this.bytes} were kept` : undefined;
  }
}

export function failForCutOutput(fault: string, say: (line: string) => void): void {
  say(`gridloom: ${fault}`);
  process.exitCode = EXIT.failedWork;
}
