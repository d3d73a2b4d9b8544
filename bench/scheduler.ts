import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT, Running } from '@gridloom/harness';
import { type Benchmark, median } from './figures.ts';
import type { SchedulerRun } from './scheduler-run.ts';

const RUNS = 5;
const SCRIPT = join(ROOT, 'dist/bench/scheduler-run.js');

async function measure(divisor: number): Promise<SchedulerRun> {
  const { code, stdout, stderr } = await new Running(process.execPath, [SCRIPT, divisor]).ended;
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout) as SchedulerRun;
}

const placing = ({ placements, planningMs }: SchedulerRun): number => (1000 * placements) / planningMs;
const placingAndEnding = ({ placements, planningMs, endingMs }: SchedulerRun): number =>
  (1000 * placements) / (planningMs + endingMs);

export const scheduler: Benchmark = {
  name: 'scheduler',
  description:
    'the library alone, with 10,000 engines in 50 classes, 1,000 sessions with conditions and a million waiting tasks',
  async run() {
    // Built as the broker is, rather than by the loader that runs this file.
    const tsconfig = join(ROOT, 'tsconfig.base.json');
    buildSync({
      entryPoints: [join(ROOT, 'bench/scheduler-run.ts')],
      outfile: SCRIPT,
      tsconfig,
      bundle: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
    });

    const [tenth, full] = [[], []] as [SchedulerRun[], SchedulerRun[]];
    for (let run = 0; run < RUNS; run++) {
      tenth.push(await measure(10));
      full.push(await measure(1));
    }
    const rounds = full.map(({ longestRoundMs }) => longestRoundMs);
    return {
      figures: [
        { name: 'placing', unit: 'tasks/s', values: full.map(placing) },
        { name: 'placing, at a tenth of the size', unit: 'tasks/s', values: tenth.map(placing) },
        { name: 'placing and ending', unit: 'tasks/s', values: full.map(placingAndEnding) },
        { name: 'the longest round of a run', unit: 'ms', values: rounds },
      ],
      checks: [
        { name: 'tasks placed a second', value: median(full.map(placing)), atLeast: 200_000 },
        { name: 'the longest round of all, in ms', value: Math.max(...rounds), atMost: 50 },
        // Other tenants of a machine's caches only ever slow a run, and slow the larger size more.
        {
          name: 'cost of a placement, full / tenth, best runs',
          value: Math.max(...tenth.map(placing)) / Math.max(...full.map(placing)),
          atMost: 2,
        },
      ],
    };
  },
};
