import { connect } from 'gridloom';
import { isInstalled, TestGrid } from '@gridloom/harness';
import { startBrowser } from '@gridloom/harness/browser';
import { type Benchmark, median, numbers, timeMs } from './figures.ts';
import { SQUARE } from './peers/gridloom.ts';

const TASKS = 170_000;
const TURNS = 7;
const OPENINGS = 3;

export const dashboard: Benchmark = {
  name: 'dashboard',
  description: "tiny tasks with and without their session's page open, and then that page on its two million tasks",
  async run() {
    if (!isInstalled('chromium')) return { figures: [], checks: [], skipped: ['chromium is not installed'] };
    const [grid, browser] = await Promise.all([TestGrid.start({ slots: 2 }), startBrowser()]);
    const client = await connect({ data: grid.data });
    try {
      const session = await client.openSession({ module: SQUARE });
      const rate = async (): Promise<number> => (1000 * TASKS) / (await timeMs(() => session.map(numbers(TASKS))));
      const page = await browser.newPage();
      await page.goto((await grid.json<{ url: string }>('dashboard')).url);
      await page.getByRole('heading', { name: 'Overview' }).waitFor();
      const show = async (): Promise<void> => {
        await page.goto(`${grid.connection.manager}/#/sessions/${session.id}`);
        for (const part of [
          page.getByRole('link', { name: 'Task 0', exact: true }),
          page.getByLabel('Histogram of run times'),
        ])
          await part.waitFor();
      };
      await rate();

      const [closed, open, opening]: [number[], number[], number[]] = [[], [], []];
      for (let turn = 0; turn < TURNS; turn++) {
        await page.goto('about:blank');
        closed.push(await rate());
        await show();
        open.push(await rate());
      }
      for (let run = 0; run < OPENINGS; run++) {
        await page.goto('about:blank');
        opening.push((await timeMs(show)) / 1000);
      }
      return {
        figures: [
          { name: 'with it closed', unit: 'tasks/s', values: closed },
          { name: 'with it open', unit: 'tasks/s', values: open },
        ],
        checks: [
          {
            name: 'open / closed',
            value: median(open.map((value, turn) => value / (closed[turn] ?? NaN))),
            atLeast: 0.95,
          },
          { name: 'opening two million tasks, in s', value: median(opening), atMost: 2 },
        ],
      };
    } finally {
      await Promise.all([client.close(), browser.close()]);
    }
  },
};
