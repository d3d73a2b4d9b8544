import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, ROOT, Running } from '@gridloom/harness';

afterAll(cleanUp);

async function chaos(...flags) {
  const { code, stdout, stderr } = await new Running(join(ROOT, 'node_modules/.bin/tsx'), ['chaos/main.ts', ...flags], {
    cwd: ROOT,
  }).ended;
  if (stdout === '') throw new Error(stderr);
  return { code, ...JSON.parse(stdout) };
}

test('a short run breaks no guarantee', async () => {
  const { code, violations, faults, tasks } = await chaos('--duration', '45s', '--seed', 1, '--patience', '3m');
  expect([violations, code, faults >= 6, tasks >= 8000]).toEqual([[], 0, true, true]);
});

test.concurrent.each([
  ['lost-task', /task 77[67] /],
  ['double-result', /task 77[67] /],
  ['wrong-bytes', /task \d+ returned other bytes/],
])('the checker finds %s when that is put in on purpose', async (bug, text) => {
  const { code, violations } = await chaos(
    '--duration',
    '1s',
    '--patience',
    bug === 'lost-task' ? '45s' : '3m',
    '--sabotage',
    bug,
  );
  expect([code, violations]).toEqual([1, expect.arrayContaining([{ kind: bug, text: expect.stringMatching(text) }])]);
});
