import { fileURLToPath } from 'node:url';
import { cleanUp, memoryMib, ROOT, Running, scratch, TestGrid } from '@gridloom/harness';
import type { Benchmark } from './figures.ts';

const PARTS = ['the client', 'the broker', 'the engine'];

/** In MiB, on a grid of its own. */
async function peaksAt(scale: number): Promise<number[]> {
  const grid = await TestGrid.start({ slots: 2 });
  const script = fileURLToPath(new URL('memory-client.ts', import.meta.url));
  const { code, stdout, stderr } = await new Running(`${ROOT}/node_modules/.bin/tsx`, [script, grid.data, scale], {
    cwd: scratch(),
  }).ended;
  if (code !== 0) throw new Error(stderr);
  const { brokers, engines } = grid.connection.pids;
  const peaks = [Number(stdout), ...[...brokers, ...engines].map((pid) => memoryMib(pid, 'VmHWM'))];
  await cleanUp();
  return peaks;
}

export const memory: Benchmark = {
  name: 'memory',
  description: 'peak memory while values of 10 kB to 8 MB and a file go to tasks and back: 200 MB of them, and 2 GB',
  async run() {
    const [little, much] = [await peaksAt(1), await peaksAt(10)];
    return {
      figures: PARTS.flatMap((part, at) => [
        { name: `${part}, 200 MB`, unit: 'MiB', values: little.slice(at, at + 1) },
        { name: `${part}, 2 GB`, unit: 'MiB', values: much.slice(at, at + 1) },
      ]),
      checks: PARTS.map((part, at) => ({
        name: `${part}, 2 GB / 200 MB`,
        value: (much[at] ?? NaN) / (little[at] ?? NaN),
        atMost: 1.25,
      })),
    };
  },
};
