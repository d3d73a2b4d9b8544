/** What a command's processes use, by a look now and then. Their processor time is also told as the command ends. */
import { memoryOf, offerToOomKiller, statusOf, treeOf } from '../../system/proc.ts';

const LOOK_MS = { first: 50, most: 1000 };

export class UsageMeter {
  cpuMs: number | undefined;
  peakMemoryBytes: number | undefined;
  private timer: NodeJS.Timeout;

  constructor(private readonly pid: number) {
    this.timer = setTimeout(() => {
      offerToOomKiller(pid);
      this.look(LOOK_MS.first);
    }, LOOK_MS.first);
  }

  exited(exactMs: number | undefined): void {
    clearTimeout(this.timer);
    if (exactMs !== undefined) this.cpuMs = Math.max(exactMs, this.cpuMs ?? 0);
  }

  private look(periodMs: number): void {
    let [cpuMs, bytes, peakBytes] = [0, 0, 0];
    for (const pid of treeOf(this.pid)) {
      const memory = memoryOf(pid);
      cpuMs += statusOf(pid)?.cpuMs ?? 0;
      bytes += memory.bytes;
      peakBytes = Math.max(peakBytes, memory.peakBytes);
    }
    if (bytes > 0) {
      this.cpuMs = Math.max(cpuMs, this.cpuMs ?? 0);
      this.peakMemoryBytes = Math.max(bytes, peakBytes, this.peakMemoryBytes ?? 0);
    }
    this.timer = setTimeout(() => this.look(Math.min(2 * periodMs, LOOK_MS.most)), periodMs);
  }
}
