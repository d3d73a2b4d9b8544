import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';
import { parseTiers } from './tiers.ts';

function tiered(tiers = 'type=blade,type=server,type=desktop') {
  const table = new Table({ tiers: parseTiers(tiers) });
  table.engine('other', 1, { type: 'laptop' });
  table.engine('desktop', 1, { type: 'desktop', zone: 'a' });
  table.engine('server', 1, { type: 'server' });
  table.engine('blade', 2, { type: 'blade' });
  return table;
}

test('a lower tier is used only when no higher is free, and an engine that matches none comes last', () => {
  const table = tiered();
  table.session('s', 5);
  expect(table.placed()).toEqual(['blade', 'blade', 'server', 'desktop', 'other']);
});

test('only eligible engines of a higher tier hold a task back from a lower one', () => {
  const table = tiered();
  table.session('s', 1, { require: [{ not: equal('type', 'blade') }] });
  expect(table.placed()).toEqual(['server']);
});

test('an engine that matches several tiers has the highest', () => {
  const table = tiered('zone=a,type=blade,type=desktop');
  table.session('s', 1);
  expect(table.placed()).toEqual(['desktop']);
});

test('neither a preference nor a warm host reaches across tiers', () => {
  const table = tiered();
  const session = table.session('s', 4, { prefer: [{ condition: equal('zone', 'a'), score: 100 }] });
  table.round();
  table.end('s');
  table.tasks(session, 1);
  expect(table.placed()).toEqual(['blade']);
});

test('a new tier list and a changed property both hold at once', () => {
  const table = tiered();
  table.configure({ tiers: parseTiers('type=desk*') });
  const session = table.session('s', 1);
  expect(table.placed()).toEqual(['desktop']);
  table.apply('engine-described', {
    engine: table.pool.fleet.engines.get('server'),
    properties: new Map([['type', 'desk']]),
  });
  table.tasks(session, 1);
  expect(table.placed()).toEqual(['server']);
});

test.each(['blade', 'type=', '=blade', 'type=a,,type=b', 'type=a=b', 'type=a,type=a'])(
  'the list "%s" is refused',
  (text) => {
    expect(() => parseTiers(text)).toThrow(/^tiers: /);
  },
);
