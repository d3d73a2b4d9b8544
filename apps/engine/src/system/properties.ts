/** What an engine knows of its machine. A container's limits count, not its node's. */
import { readdirSync, readFileSync, statfsSync } from 'node:fs';
import { availableParallelism, freemem, hostname, tmpdir, totalmem } from 'node:os';
import type { PlainProperties } from '@gridloom/proto';

const MIB = 2 ** 20;
/** A figure that moves by less than this is not worth a message and a write. */
const NOTABLE_CHANGE = 0.1;

/** The ids in the engine's own `CUDA_VISIBLE_DEVICES`, if it has that. */
export const VISIBLE_DEVICES = process.env.CUDA_VISIBLE_DEVICES?.split(',')
  .map((id) => id.trim())
  .filter((id) => /^(\d|GPU-|MIG-)/.test(id));

function orElse<Value>(read: () => Value, fallback: Value): Value {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/** Undefined where there is no such file, or it says `max` or -1. */
function cgroupNumbers(...paths: string[]): number[] | undefined {
  const words = orElse(
    () => paths.flatMap((path) => readFileSync(`/sys/fs/cgroup/${path}`, 'utf8').trim().split(' ')),
    [],
  );
  const numbers = words.map(Number);
  return numbers.length > 0 && numbers.every((number) => number > 0) ? numbers : undefined;
}

export function usableCores(): number {
  const [quota = Infinity, period = 1] =
    cgroupNumbers('cpu.max') ?? cgroupNumbers('cpu/cpu.cfs_quota_us', 'cpu/cpu.cfs_period_us') ?? [];
  return Math.min(availableParallelism(), Math.max(1, Math.floor(quota / period)));
}

function countGpus(): number {
  if (VISIBLE_DEVICES) return VISIBLE_DEVICES.length;
  return orElse(() => readdirSync('/dev').filter((name) => /^nvidia\d+$/.test(name)).length, 0);
}

/** One core's speed at a plain multiply-and-add loop: the best of a few short runs, since others only disturb it. */
function measureMflops(): number {
  const values = new Float64Array(1024).fill(1);
  const passes = 200;
  let bestMs = Infinity;
  for (let run = 0; run < 12; run++) {
    const startedMs = performance.now();
    for (let pass = 0; pass < passes; pass++) {
      for (let i = 0; i < values.length; i++) values[i] = (values[i] as number) * 0.999 + 0.001;
    }
    bestMs = Math.min(bestMs, performance.now() - startedMs);
  }
  return Math.round((2 * passes * values.length) / bestMs / 1000);
}

function changingFigures(): Record<string, number> {
  const disk = orElse(() => statfsSync(tmpdir()), undefined);
  return {
    freeMemoryMb: Math.floor(Math.min(freemem(), process.availableMemory()) / MIB),
    freeDiskMb: disk ? Math.floor((disk.bavail * disk.bsize) / MIB) : 0,
  };
}

export class Properties {
  private readonly fixed: PlainProperties = {
    hostname: hostname(),
    os: process.platform,
    arch: process.arch,
    cores: usableCores(),
    memoryMb: Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) / MIB),
    gpus: countGpus(),
    mflops: measureMflops(),
  };
  private figures: Record<string, number> = { ...changingFigures(), hosts: 0 };

  /** Custom properties win, so that an engine can be given less of its machine than it sees. */
  constructor(private readonly custom: PlainProperties) {}

  get all(): PlainProperties {
    return { ...this.fixed, ...this.figures, ...this.custom };
  }

  /** Measures again, and says whether anything has changed by enough to report. */
  refresh(hosts: number): boolean {
    const figures = { ...changingFigures(), hosts };
    const changed = Object.entries(figures).some(([name, value]) => {
      const old = this.figures[name] ?? 0;
      return Math.abs(value - old) > NOTABLE_CHANGE * old;
    });
    if (changed) this.figures = figures;
    return changed;
  }
}
