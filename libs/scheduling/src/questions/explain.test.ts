import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test('of 40 engines 31 fail a discriminator, 2 are blacklisted and 7 are busy, and the session has 3 of its 3 slots', () => {
  const table = new Table();
  for (let i = 0; i < 40; i++) table.engine(`e${i}`, 1, { memoryMb: i < 9 ? 8192 : 2048 });
  const enough = { property: 'memoryMb', op: 'greaterOrEqual', value: 4096 };
  const session = table.session('s', 10, { require: [enough], maxActive: 3 });
  for (const name of ['e0', 'e1']) table.apply('blacklisted', { session, name });
  table.session('other', 4, { require: [enough, { property: 'name', op: 'notIn', value: ['e0', 'e1'] }] });
  table.round();

  expect(table.scheduler.explainQueue(session.allQueues[0])).toEqual({
    engines: 40,
    free: 0,
    hold: { kind: 'max-active', limit: 3 },
    refusals: [
      { engines: 31, refusal: { kind: 'discriminated', condition: enough } },
      { engines: 7, refusal: { kind: 'busy', wanted: 1, free: 0 } },
      { engines: 2, refusal: { kind: 'blacklisted', failures: 0 } },
    ],
  });
});

test('it names the limit, the pause and the back-off that hold a task', () => {
  const table = new Table({ limits: new Map([['licence', { pool: 1 }]]) });
  table.engine('e', 4);
  const session = table.session('s', 2, { shape: { limits: ['licence'] }, retryBackoffMs: 5000 });
  const hold = () => table.scheduler.explainQueue(session.allQueues[0]).hold;
  table.round();
  expect(hold()).toEqual({ kind: 'limit', tag: 'licence', per: 'pool', limit: 1 });
  table.update(session, { paused: true });
  expect(hold()).toEqual({ kind: 'paused' });
  table.end('s/0', 'failed');
  table.round(1000);
  expect(table.scheduler.explainHold(session.tasks.get(0))).toEqual({ kind: 'back-off', remainingMs: 4000 });
});
