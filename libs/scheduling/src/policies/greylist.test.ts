import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

test('with both lists on and a threshold of 3, an engine scores -5, then -10, and is then blacklisted', () => {
  const table = new Table();
  table.engine('e');
  table.session('s', 1, {
    maxRetries: 9,
    engineGreylisting: true,
    engineBlacklisting: true,
    failuresBeforeBlacklist: 3,
  });
  const scores = [];
  while (table.round().length > 0) {
    scores.push(table.plan.assignments[0].placement.score);
    table.end('s', 'failed');
  }
  expect(scores).toEqual([0, -5, -10]);
});

function afterOneFailure(settings, options) {
  const table = new Table(settings);
  table.engine('failing', 1, { priority: 1, zone: 'a' });
  table.engine('clean');
  const session = table.session('s', 1, options);
  table.round();
  table.end('s/0@failing', 'failed');
  return { table, session };
}

test.each([
  ['greylisting is off unless asked for', {}, {}, 'failing'],
  ['a greylisted engine loses to a clean one, though its host is warm', {}, { engineGreylisting: true }, 'clean'],
  ['it loses however small the penalty', { greylistAffinity: -0.1 }, { engineGreylisting: true }, 'clean'],
  [
    'a larger preference outweighs the penalty',
    {},
    { engineGreylisting: true, prefer: [{ condition: equal('zone', 'a'), score: 6 }] },
    'failing',
  ],
])('%s', (_name, settings, options, engine) => {
  expect(afterOneFailure(settings, options).table.placed()).toEqual([engine]);
});

test('a greylisted engine is still used when no other is free', () => {
  const { table, session } = afterOneFailure({}, { engineGreylisting: true });
  table.tasks(session, 1);
  expect(table.placed()).toEqual(['clean', 'failing']);
});

test('clearing an engine takes it off the greylist', () => {
  const { table, session } = afterOneFailure({}, { engineGreylisting: true });
  table.apply('forgiven', { session, name: 'failing' });
  expect(table.placed()).toEqual(['failing']);
});
