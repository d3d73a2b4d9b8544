import { expect, test } from '@jest/globals';
import { parseTiers } from '../index.ts';
import { equal, Table } from '../table.test-support.ts';

const group = (name, maxSlots, properties) => ({
  name,
  maxSlots,
  properties: new Map(Object.entries({ group: name, slots: 4, ...properties })),
});

function grouped(settings) {
  const engineGroups = [group('spot', Infinity, { tier: 2, gpus: 0 }), group('own', 8, { tier: 1, gpus: 1 })];
  const table = new Table({
    engineGroups,
    tiers: parseTiers('tier=1,tier=2'),
    limits: new Map([['licence', { pool: 3 }]]),
    ...settings,
  });
  return { table, wanted: () => (table.round(), Object.fromEntries(table.scheduler.slotsWanted())) };
}

test.each([
  ['the higher tier fills to its cap, and the next takes the rest', 20, {}, { own: 8, spot: 12 }],
  [
    'a discriminator keeps demand to the groups that pass',
    20,
    { require: [equal('group', 'spot')] },
    { own: 0, spot: 20 },
  ],
  [
    'a task that takes the only GPU of an engine asks for all its slots',
    1,
    { shape: { resources: [['gpus', 1]] } },
    { own: 4, spot: 0 },
  ],
  ['unmatchable tasks ask for nothing', 20, { require: [equal('zone', 'moon')] }, { own: 0, spot: 0 }],
  ['tasks wider than any engine ask for nothing', 20, { shape: { slots: 5 } }, { own: 0, spot: 0 }],
  ['a suspended session asks for nothing', 20, { priority: 0 }, { own: 0, spot: 0 }],
  ['maxActive caps it', 20, { maxActive: 2 }, { own: 2, spot: 0 }],
  ['maxEngines caps it', 20, { maxEngines: 1 }, { own: 4, spot: 0 }],
])('%s', (_name, tasks, options, expected) => {
  const { table, wanted } = grouped();
  table.session('s', tasks, options);
  expect(wanted()).toEqual(expected);
});

test('a limit that sessions share is counted once', () => {
  const { table, wanted } = grouped();
  for (const id of ['a', 'b']) table.session(id, 20, { shape: { limits: ['licence'] } });
  expect(wanted()).toEqual({ own: 3, spot: 0 });
});

test('slots in use are wanted, a paused backlog is not, and in the end none is', () => {
  const { table, wanted } = grouped();
  table.engine('e', 4, { group: 'spot' });
  const session = table.session('s', 100);
  table.round();
  table.update(session, { paused: true });
  expect(wanted()).toEqual({ own: 0, spot: 4 });
  table.end('s');
  expect(wanted()).toEqual({ own: 0, spot: 0 });
});

test('short tasks ask only for the slots that would finish them in a minute', () => {
  const { table, wanted } = grouped();
  table.engine('e', 1, { group: 'own' });
  table.session('s', 300);
  table.round();
  table.end('s', 'succeeded', 1000);
  expect(wanted()).toEqual({ own: 5, spot: 0 });
});
