import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, cpuMs, memoryMib, Running, TestGrid, treeOf } from '@gridloom/harness';
import { type Benchmark, median, timeMs } from './figures.ts';
import { gridloomPeer } from './peers/gridloom.ts';

/** Until then, V8 is still tidying the heaps that the start has left. */
const SETTLE_MS = 40_000;
/** Long enough to hold each chore that comes once a minute. */
const WATCH_MS = 60_000;

export const idle: Benchmark = {
  name: 'idle',
  description: 'what a grid costs when it does nothing, and how soon it and the command line start',
  async run() {
    let grid = await TestGrid.start();
    const peer = await gridloomPeer(grid);
    await peer.map([1]);
    await peer.close();
    const starts: number[] = [];
    while (starts.length < 3) {
      await grid.stop();
      starts.push((await timeMs(async () => (grid = await TestGrid.start({ data: grid.data })))) / 1000);
    }

    await sleep(SETTLE_MS);
    const before = new Map(treeOf(grid.up.pid).map((pid) => [pid, cpuMs(pid)]));
    await sleep(WATCH_MS);
    const usedMs = treeOf(grid.up.pid).reduce((sum, pid) => sum + cpuMs(pid) - (before.get(pid) ?? 0), 0);
    const engineMib = memoryMib(grid.connection.pids.engines[0] ?? 0);

    const [bare, help]: [number[], number[]] = [[], []];
    while (help.length < 10) {
      bare.push(await timeMs(() => new Running(process.execPath, ['-e', '0']).ended));
      help.push(await timeMs(() => new Running(process.execPath, [CLI, '--help']).ended));
    }
    return {
      figures: [
        { name: 'gridloom up, on existing data', unit: 's', values: starts },
        { name: 'node -e 0', unit: 'ms', values: bare },
        { name: 'gridloom --help', unit: 'ms', values: help },
      ],
      checks: [
        { name: 'all its processes, in percent of a core', value: (100 * usedMs) / WATCH_MS, atMost: 2 },
        { name: 'an engine, in MiB', value: engineMib, atMost: 100 },
        { name: 'up, in seconds', value: median(starts), atMost: 5 },
        { name: '--help / node -e 0', value: median(help) / median(bare), atMost: 3 },
      ],
    };
  },
};
