import { join } from 'node:path';
import { CLI, ROOT, Running, scratch } from '@gridloom/harness';
import { type Benchmark, median, timeMs } from './figures.ts';

const RUNS = 7;

async function runOnce(cli: string): Promise<number> {
  return timeMs(async () => {
    const options = { stdin: 'echo hello\n', cwd: scratch() };
    const { code, stdout, stderr } = await new Running(process.execPath, [cli, 'run', '-'], options).ended;
    if (code !== 0 || stdout !== 'hello\n') throw new Error(`${cli} failed: ${stderr}`);
  });
}

export const start: Benchmark = {
  name: 'start',
  description:
    '`gridloom run` of one command on a temporary grid, from its start to its exit, beside the first release',
  async run() {
    const { stdout } = await new Running(process.execPath, [join(ROOT, 'test/releases/build.mjs')]).ended;
    const [first] = JSON.parse(stdout) as { root: string }[];
    const programs = [CLI, join(first?.root ?? '', 'dist/lib/cli.js')];
    const [ours, theirs]: [number[], number[]] = [[], []];
    for (let run = -1; run < RUNS; run++) {
      for (const [at, cli] of programs.entries()) {
        const ms = await runOnce(cli);
        if (run >= 0) (at === 0 ? ours : theirs).push(ms / 1000);
      }
    }
    return {
      figures: [
        { name: 'now', unit: 's', values: ours },
        { name: 'the first release', unit: 's', values: theirs },
      ],
      checks: [{ name: 'now / the first release', value: median(ours) / median(theirs), atMost: 0.5 }],
    };
  },
};
