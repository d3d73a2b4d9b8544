import { connect } from 'gridloom';
import { isInstalled, Running, scratch, TestGrid } from '@gridloom/harness';
import { type Benchmark, type Check, median, timeMs } from './figures.ts';
import { requireDurability } from './peers/gridloom.ts';
import { startHyperQueue } from './peers/hyperqueue.ts';
import { preparePythonPeers } from './peers/python.ts';

const COMMANDS = 600;
const ARGV = ['/bin/bash', '-c', 'true'];
const SLOTS = 2;
const RUNS = 3;

async function tool(program: string, args: (string | number)[]): Promise<void> {
  const env = { PARALLEL_SHELL: '/bin/bash', PARALLEL_HOME: scratch() };
  const { code, stderr } = await new Running(program, args, { stdin: 'true\n'.repeat(COMMANDS), env }).ended;
  if (code !== 0) throw new Error(`${program} failed: ${stderr}`);
}

export const commands: Benchmark = {
  name: 'commands',
  description: `${COMMANDS} times \`/bin/bash -c true\`, ${SLOTS} at once`,
  async run() {
    const grid = await TestGrid.start({ slots: SLOTS });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    async function ours(): Promise<void> {
      const session = await client.openSession();
      await session.submitCommands([{ run: 'true', repeat: COMMANDS }]);
      await session.close();
      if ((await session.wait()).counts.succeeded !== COMMANDS) throw new Error('a command failed');
    }
    const runners = new Map([
      ['Gridloom', () => timeMs(ours)],
      ['xargs', () => timeMs(() => tool('xargs', ['-P', SLOTS, '-n', 1, '/bin/bash', '-c']))],
    ]);
    const skipped: string[] = [];
    if (isInstalled('parallel'))
      runners.set('GNU parallel', () => timeMs(() => tool('parallel', ['--will-cite', '--ungroup', '-j', SLOTS])));
    else skipped.push('GNU parallel: it is not installed');
    const obstacle = preparePythonPeers();
    const hyperQueue = obstacle === undefined ? startHyperQueue(SLOTS) : undefined;
    if (hyperQueue) runners.set('HyperQueue', () => hyperQueue.time(ARGV, COMMANDS));
    else skipped.push(`HyperQueue: ${obstacle ?? ''}`);

    await hyperQueue?.time(ARGV, COMMANDS);
    await ours();
    const figures = [...runners].map(([name, time]) => ({ name, unit: 'commands/s', values: [] as number[], time }));
    for (let run = 0; run < RUNS; run++)
      for (const { values, time } of figures) values.push((1000 * COMMANDS) / (await time()));
    await Promise.all([client.close(), hyperQueue?.close()]);
    const rateOf = (name: string): number => median(figures.find((figure) => figure.name === name)?.values ?? []);
    const checks: Check[] = [
      { name: 'Gridloom / xargs', value: rateOf('Gridloom') / rateOf('xargs'), atLeast: 0.8 },
      { name: 'Gridloom / GNU parallel', value: rateOf('Gridloom') / rateOf('GNU parallel'), atLeast: 1.5 },
    ];
    return { figures, checks: checks.filter(({ value }) => !Number.isNaN(value)), skipped };
  },
};
