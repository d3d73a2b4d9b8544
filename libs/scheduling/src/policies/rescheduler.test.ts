import { describe, expect, test } from '@jest/globals';
import { reschedulingLimitMs, timeLimitMs } from './rescheduler.ts';
import { labelOf, SETTINGS, Table } from '../table.test-support.ts';

const strategy = (name, more = {}) => ({
  ...SETTINGS.rescheduler,
  ...more,
  [name]: { ...SETTINGS.rescheduler[name], enabled: true, ...more[name] },
});

/** Four tasks have taken 8, 10, 12 and 10 s, and `left` more run on `slow` or wait. */
function afterFour(rescheduler, options = {}, left = 1) {
  const table = new Table({ rescheduler });
  table.engine('slow');
  const session = table.session('s', 4 + left, { redundantRescheduling: true, ...options });
  for (const seconds of [8, 10, 12, 10]) {
    table.round();
    table.end('s', 'succeeded', 1000 * seconds);
  }
  table.round();
  return { table, session };
}

const limitSeconds = (rescheduler, options, left) =>
  reschedulingLimitMs(rescheduler, afterFour(rescheduler, options, left).session) / 1000;

describe('with times of 8, 10, 12 and 10 s', () => {
  test('percentCompleted gives the mean, 10 s, once no more than remainingTaskPercent remain', () => {
    expect(limitSeconds(strategy('percentCompleted', { percentCompleted: { remainingTaskPercent: 20 } }))).toBe(10);
    expect(limitSeconds(strategy('percentCompleted', { percentCompleted: { remainingTaskPercent: 19 } }))).toBe(
      Infinity,
    );
  });

  test('average gives the mean times its limit of 3, 30 s', () => {
    expect(limitSeconds(strategy('average'))).toBe(30);
  });

  test('standardDev gives the mean and 2 population deviations, 12.83 s', () => {
    expect(limitSeconds(strategy('standardDev'))).toBeCloseTo(12.83, 2);
  });

  test('the least of the limits applies', () => {
    expect(limitSeconds({ ...strategy('average'), standardDev: { enabled: true, limit: 2 } })).toBeCloseTo(12.83, 2);
    expect(limitSeconds(strategy('average'), { taskMaxTimeMs: 20_000 })).toBe(20);
  });

  test('until strategyEffectivePercent of the tasks are complete, only taskMaxTime applies', () => {
    expect(limitSeconds(strategy('average'), { taskMaxTimeMs: 60_000 }, 5)).toBe(60);
    expect(limitSeconds(strategy('average'), { taskMaxTimeMs: 60_000 }, 4)).toBe(30);
  });

  test('it is off unless the session asks and the pool enables a strategy', () => {
    expect(limitSeconds(strategy('average'), { redundantRescheduling: false })).toBe(Infinity);
    const { table, session } = afterFour(SETTINGS.rescheduler, { taskMaxTimeMs: 1000 });
    expect(reschedulingLimitMs(SETTINGS.rescheduler, session)).toBe(Infinity);
    expect(table.scheduler.warningOf(session)).toBe('no-strategy');
  });
});

function withCopy(options) {
  const { table, session } = afterFour(strategy('average'), options);
  table.engine('fast');
  expect(table.wait(35_000, 1000)).toEqual(['s/4@fast']);
  return { table, session };
}

test('a task past its limit gets one more attempt, at the next poll', () => {
  const { table } = afterFour(strategy('average'));
  table.engine('fast');
  expect(table.wait(34_000, 1000)).toEqual([]);
  expect(table.wait(1000, 1000)).toEqual(['s/4@fast']);
});

test('a copy never goes to an engine that already runs the task', () => {
  const table = new Table({ rescheduler: strategy('average') });
  table.engine('e', 4);
  table.session('s', 1, { redundantRescheduling: true, taskMaxTimeMs: 1000 });
  expect(table.wait(60_000, 1000)).toEqual(['s/0@e']);
});

test('the clock restarts when the copy is handed to an engine, and maxReschedules caps the copies', () => {
  const { table } = withCopy({ maxReschedules: 2 });
  for (const name of ['third', 'fourth']) table.engine(name);
  expect(table.wait(30_000, 1000)).toEqual([]);
  expect(table.wait(600_000, 1000)).toEqual(['s/4@third']);
});

test.each([
  ['at the back', false, 's/5@fast'],
  ['at the front with rescheduleFirst', true, 's/4@fast'],
])('the copy waits %s', (_name, rescheduleFirst, next) => {
  const { table } = afterFour(strategy('average', { rescheduleFirst }), {}, 3);
  table.wait(35_000, 1000);
  table.engine('fast');
  expect(table.round()).toEqual([next]);
});

test('the first result wins, and the other runs on until it ends', () => {
  const { table } = withCopy();
  table.end('@fast');
  table.round();
  expect([table.plan.results.length, table.plan.stops.length]).toEqual([1, 0]);
  table.end('@slow');
  table.round();
  expect([table.plan.results, table.plan.endedAttempts.map(({ outcome }) => outcome)]).toEqual([[], ['superseded']]);
});

test.each([
  ['when the session ends', {}, true],
  ['at once with cancelRedundant', { cancelRedundant: true }, false],
])('the other is stopped %s', (_name, options, closed) => {
  const { table, session } = withCopy(options);
  table.update(session, { closed });
  table.end('@fast');
  table.round();
  expect(table.plan.stops.map(labelOf)).toEqual(['s/4@slow']);
});

test("one copy's failure does not fail a task that has another running", () => {
  const { table } = withCopy({ maxRetries: 0 });
  table.end('@fast', 'failed');
  expect(table.round()).toEqual([]);
  table.end('@slow');
  table.round();
  expect(table.results.at(-1)).toMatchObject({ state: 'succeeded', task: { index: 4 } });
});

test('without redundantRescheduling, taskMaxTime is a limit for the engine to enforce', () => {
  const table = new Table();
  expect(timeLimitMs(table.session('plain', 0, { taskMaxTimeMs: 500 }))).toBe(500);
  expect(timeLimitMs(table.session('redundant', 0, { taskMaxTimeMs: 500, redundantRescheduling: true }))).toBe(0);
});

test('a copy that exits with a code that is not to be retried does not fail a task that has another running', () => {
  const { table } = withCopy();
  const copy = table.attempts.find(({ slot }) => slot.engine.name === 'fast');
  table.apply('attempt-ended', {
    attempt: copy,
    report: { outcome: 'failed', durationMs: 1, error: 'boom', final: 'exit-code' },
  });
  table.end('@slow');
  table.round();
  expect(table.results.at(-1)).toMatchObject({ state: 'succeeded', task: { index: 4 } });
});

test.each([
  ['command', 6000],
  ['function', 0],
])('after a long pause, a %s that had run for 4 of its 10 s is copied %d ms later', (kind, leftMs) => {
  const table = new Table({ rescheduler: strategy('average', { pollPeriodMs: 250 }) });
  for (const name of ['a', 'b']) table.engine(name);
  const session = table.session('s', 1, { redundantRescheduling: true, taskMaxTimeMs: 10_000, shape: { kind } });
  table.round();
  table.wait(4000);
  table.update(session, { paused: true });
  table.wait(60_000);
  table.update(session, { paused: false });
  expect([table.wait(leftMs), table.wait(500)]).toEqual([[], ['s/0@b']]);
});
