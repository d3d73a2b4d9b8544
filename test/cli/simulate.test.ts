import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, gridloom, ROOT } from '@gridloom/harness';
import { fileWith } from '../support.ts';

afterAll(cleanUp);

const FREE = { message: '0ms', commit: '0ms', hostStart: '0ms' };
const simulate = async (scenario) =>
  JSON.parse(
    (await gridloom(['simulate', '--json', fileWith('what-if.json', { overheads: FREE, ...scenario })]).ended).stdout,
  ).items;

test('compares settings side by side', async () => {
  const { code, stdout } = await gridloom(['simulate', join(ROOT, 'examples/straggler.yaml')]).ended;
  expect(code).toBe(0);
  expect(stdout).toMatch(/without rescheduling +2: with rescheduling\ntime to finish +10s +2\.1s\n/);
  expect(stdout).toMatch(/redundant attempts +0 +1\n/);
});

test('gives the times, the waiting and the use of each tier that can be worked out by hand', async () => {
  const engines = [
    { slots: 2, properties: { type: 'blade' } },
    { properties: { type: 'desktop' }, speed: 0.5 },
  ];
  const [outcome] = await simulate({
    engines,
    settings: { tiers: 'type=blade' },
    sessions: [{ tasks: [{ count: 6, duration: '1h' }] }],
  });
  // The blade starts two tasks at 0 h and at 1 h and one at 2 h; the desktop starts one at 0 h, and takes 2 h.
  expect(outcome).toMatchObject({
    finishSeconds: 3 * 3600,
    meanWaitSeconds: (4 * 3600) / 6,
    wastedSeconds: 0,
    tierUse: { 'type=blade': 0.833, 'no tier': 0.667 },
  });
});

test('replays what `tasks --json` and `engines --json` recorded', async () => {
  const took = (seconds) => ({
    attempts: [
      {
        engine: 'e',
        outcome: 'succeeded',
        startedAt: new Date(0).toISOString(),
        endedAt: new Date(1000 * seconds).toISOString(),
      },
    ],
  });
  const tasks = [{ recorded: fileWith('tasks.json', { items: [10, 20, 30].map(took) }) }];
  const recorded = fileWith('engines.json', { items: [{ name: 'e', slots: 1, properties: {} }] });
  const outcomes = await simulate({
    engines: [{ recorded }],
    sessions: [{ tasks }],
    compare: [{ name: 'now' }, { name: 'more', engines: [{ recorded, count: 3 }] }],
  });
  expect(outcomes.map(({ finishSeconds }) => finishSeconds)).toEqual([60, 30]);
});

test('says when work can never run, rather than wait for it', async () => {
  const [outcome] = await simulate({
    engines: [{}],
    settings: { policy: 'time' },
    sessions: [{ tasks: [{ duration: '1s' }, { duration: '1s', resources: { gpus: 1 } }] }],
  });
  expect(outcome).toMatchObject({ finishSeconds: null, sessions: [{ seconds: null, unfinished: 1 }] });
});

test('refuses a bad setting, naming the field', async () => {
  const file = fileWith('what-if.json', {
    engines: [{}],
    sessions: [{ tasks: [] }],
    compare: [{ name: 'x', settings: { tiers: 'blade' } }],
  });
  expect(await gridloom(['simulate', file]).ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('settings of "x": tiers: "blade" is not'),
  });
});
