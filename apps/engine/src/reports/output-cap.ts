import { LIMITS } from '@gridloom/proto/limits';

/** It comes at once, since a process that dies never gets to pass on its tail. */
const CUT_BEGINS = Buffer.from('\n[gridloom: from here on, only the end of this output is kept]\n');

/** Passes on the start of a stream as it comes, and at its end the last of it, with the cut marked. */
export class OutputCap {
  private passedBytes = 0;
  private tail: Buffer[] = [];
  private tailBytes = 0;
  private cutBytes = 0;

  constructor(private readonly pass: (data: Buffer) => void) {}

  write(data: Buffer): void {
    const head = data.subarray(0, LIMITS.logHeadBytes - this.passedBytes);
    this.passedBytes += head.length;
    if (head.length > 0) this.pass(head);
    if (head.length === data.length) return;
    if (this.tailBytes === 0) this.pass(CUT_BEGINS);

    // A copy of only what may be kept, since the writer may reuse its buffer or have made a huge one.
    const rest = data.subarray(head.length);
    const kept = Buffer.from(rest.subarray(-LIMITS.logTailBytes));
    this.cutBytes += rest.length - kept.length;
    this.tail.push(kept);
    this.tailBytes += kept.length;
    if (this.tailBytes > 2 * LIMITS.logTailBytes) this.trim();
  }

  end(): void {
    if (this.tailBytes === 0) return;
    this.trim();
    if (this.cutBytes > 0) this.pass(Buffer.from(`[gridloom: ${this.cutBytes} bytes of output were cut here]\n`));
    for (const data of this.tail.splice(0)) this.pass(data);
    this.tailBytes = 0;
  }

  private trim(): void {
    const kept = Buffer.concat(this.tail).subarray(-LIMITS.logTailBytes);
    this.cutBytes += this.tailBytes - kept.length;
    this.tail = [kept];
    this.tailBytes = kept.length;
  }
}
