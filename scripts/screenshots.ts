/** `tsx scripts/screenshots.ts FOLDER` pictures every page of the dashboard on a busy grid. docs/dashboard.png is its session-light.png. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp, scratch, TestGrid } from '@gridloom/harness';
import { startBrowser } from '@gridloom/harness/browser';

const [folder = '.'] = process.argv.slice(2);
const [grid, browser] = await Promise.all([TestGrid.start({ engines: 0 }), startBrowser()]);
try {
  await grid.setPool('default', {
    tiers: 'type=blade,type=desktop',
    rescheduler: {
      pollPeriod: '200ms',
      rescheduleFirst: true,
      strategyEffectivePercent: 1,
      average: { enabled: true },
    },
  });
  for (const name of ['blade-1', 'blade-2', 'desktop-1'])
    await grid.addEngine(name, { slots: 4, properties: { type: name.slice(0, -2) } });
  const submit = async (name: string, text: string): Promise<string> => {
    const file = join(scratch(), name);
    writeFileSync(file, text);
    return (await grid.json<{ id: string }>('submit', file)).id;
  };
  const price =
    'echo "pricing book $GRIDLOOM_TASK"; case $GRIDLOOM_TASK.$GRIDLOOM_ATTEMPT in *[27]7.1) sleep 8 ;; *[16]3.*) echo "no curve for CHF" >&2; exit 3 ;; esac; sleep 0.$((RANDOM % 4 + 5))$RANDOM';
  const tasks = [
    { name: 'curves', run: 'sleep 0.6' },
    { name: 'trades', run: 'sleep 0.7' },
    { name: 'price', run: price, repeat: 600, after: ['curves', 'trades'] },
    { barrier: true },
    { name: 'report', run: 'true' },
  ];
  const risk = await submit(
    'risk.json',
    JSON.stringify({
      name: 'overnight risk',
      priority: 8,
      options: { redundantRescheduling: true, cancelRedundant: true, engineGreylisting: true },
      tasks,
    }),
  );
  const shot = await submit(
    'shot.alf',
    'Job -title {shot 12} -subtasks {Task movie -cmds {Cmd true} -subtasks {Iterate f -from 1 -to 8 -template {Task "frame $f" -cmds {RemoteCmd {sleep 20}}}}}',
  );

  const page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  await page.goto((await grid.json<{ url: string }>('dashboard')).url);
  await sleep(16_000);
  const places = {
    overview: '',
    session: `sessions/${risk}`,
    tree: `sessions/${shot}`,
    task: `sessions/${risk}/13`,
    sessions: 'sessions',
    engines: 'engines',
    engine: 'engines/blade-1',
    pools: 'pools',
    api: 'api',
    'sign-in': 'sign-in',
  };
  for (const [name, place] of Object.entries(places)) {
    await page.goto(`${grid.connection.manager}/#/${place}`);
    await sleep(1200);
    for (const colorScheme of ['light', 'dark'] as const) {
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: join(folder, `${name}-${colorScheme}.png`), fullPage: colorScheme === 'dark' });
    }
  }
} finally {
  await browser.close();
  await cleanUp();
}
