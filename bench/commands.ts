import { connect } from 'gridloom';
import { isInstalled, Running, scratch, TestGrid } from '@gridloom/harness';
import { type Benchmark, type Check, median, timeMs } from './figures.ts';
import { requireDurability } from './peers/gridloom.ts';

const COMMANDS = 600;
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
      ['Gridloom', ours],
      ['xargs', () => tool('xargs', ['-P', SLOTS, '-n', 1, '/bin/bash', '-c'])],
    ]);
    if (isInstalled('parallel'))
      runners.set('GNU parallel', () => tool('parallel', ['--will-cite', '--ungroup', '-j', SLOTS]));

    await ours();
    const figures = [...runners].map(([name, act]) => ({ name, unit: 'commands/s', values: [] as number[], act }));
    for (let run = 0; run < RUNS; run++)
      for (const { values, act } of figures) values.push((1000 * COMMANDS) / (await timeMs(act)));
    await client.close();
    const [gridloom = NaN, xargs = NaN, parallel] = figures.map(({ values }) => median(values));
    const checks: Check[] = [{ name: 'Gridloom / xargs', value: gridloom / xargs, atLeast: 0.8 }];
    if (parallel === undefined) return { figures, checks, skipped: ['GNU parallel: it is not installed'] };
    return {
      figures,
      checks: [...checks, { name: 'Gridloom / GNU parallel', value: gridloom / parallel, atLeast: 1.5 }],
    };
  },
};
