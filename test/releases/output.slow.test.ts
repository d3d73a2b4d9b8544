import { afterAll, expect, test } from '@jest/globals';
import { cleanUp } from '@gridloom/harness';
import { releases, today } from './version.ts';

afterAll(cleanUp);

test("stdout that the first release's engine has cut is never passed as whole", async () => {
  const grid = await today.up();
  await releases[0].at(grid).addEngine('old');
  const kept = 2 ** 20 + 2 ** 18;
  // With the third, the mark is just as long as what it stands for.
  const tasks = [kept, 3_000_000, kept + 46].map((bytes) => ({ run: `head -c ${bytes} /dev/zero` }));
  tasks.push({ run: 'read; seq 400000; echo GRIDLOOM_EXIT_STATUS 0; read', stdin: 'go', persistent: true });
  const ran = await grid.cli(['run', '-', '--format', 'session'], { stdin: JSON.stringify({ tasks }) });
  const id = /session (\S+)/.exec(ran.stderr)[1];
  const read = await grid.cli(['results', id]);
  for (const { code, stderr } of [ran, read]) {
    const cut = [...stderr.matchAll(/stdout of task (\d) is not whole: .* the engine old is too old/g)];
    expect([code, cut.map(([, index]) => index)]).toEqual([1, ['1', '2', '3']]);
  }
  const logs = await Promise.all([0, 1, 2].map((index) => grid.cli(['logs', id, index])));
  expect(logs.map(({ code }) => code)).toEqual([0, 1, 1]);
  expect(logs[2].stdout).toHaveLength(kept + 46);
});
