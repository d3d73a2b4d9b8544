import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Intervals } from './intervals.ts';

test('it answers as a plain set does', () => {
  const span = fc.tuple(fc.nat(60), fc.nat(6)).map(([first, more]) => [first, first + more]);
  const within = ([first, last]) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
  const property = fc.property(fc.array(span, { maxLength: 25 }), span, (added, asked) => {
    const [intervals, set] = [new Intervals(), new Set(added.flatMap(within))];
    for (const pair of added) intervals.add(...pair);
    expect([intervals.firstGap, intervals.firstIn(...asked), intervals.lastMissing(...asked)]).toEqual([
      within([0, 100]).find((number) => !set.has(number)),
      within(asked).find((number) => set.has(number)),
      within(asked).findLast((number) => !set.has(number)),
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test('it loses runs as a plain set does', () => {
  const change = fc.record({ adds: fc.boolean(), first: fc.nat(40), more: fc.nat(12) });
  const property = fc.property(fc.array(change, { maxLength: 25 }), (changes) => {
    const [intervals, set] = [new Intervals(), new Set()];
    for (const { adds, first, more } of changes) {
      intervals[adds ? 'add' : 'delete'](first, first + more);
      for (let number = first; number <= first + more; number++) set[adds ? 'add' : 'delete'](number);
    }
    const listed = intervals
      .runsIn(5, 45)
      .flatMap(({ first, last }) => Array.from({ length: last - first + 1 }, (_, at) => first + at));
    expect(listed).toEqual([...set].filter((number) => number >= 5 && number <= 45).sort((a, b) => a - b));
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
