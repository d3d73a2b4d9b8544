/**
 * What a command's processes use. Node does not pass on what the system says of a child that it has collected. But
 * the engine's own count of its children's time grows by just that much; and memory is looked at now and then.
 */
import { memoryOf, offerToOomKiller, statusOf, treeOf } from './proc.ts';

const LOOK_MS = { first: 50, most: 1000 };

let collectedMs = statusOf(process.pid)?.childrenCpuMs;
let exits: ((cpuMs: number | undefined) => void)[] = [];

/** Call as any child exits. Resolves with its processor time, unless another was collected with it. */
export function noteExit(): Promise<number | undefined> {
  if (exits.length === 0) {
    setImmediate(() => {
      const [beforeMs, together] = [collectedMs, exits];
      [collectedMs, exits] = [statusOf(process.pid)?.childrenCpuMs, []];
      const known = together.length === 1 && beforeMs !== undefined && collectedMs !== undefined;
      for (const resolve of together) resolve(known ? (collectedMs ?? 0) - beforeMs : undefined);
    });
  }
  return new Promise((resolve) => exits.push(resolve));
}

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
