import { expect, test } from '@jest/globals';
import { ENGINE_LEASE_MS, EngineLeases } from './leases.ts';

const seconds = (leases, count, upToSilenceMs) =>
  Array.from({ length: count }, () => leases.elapse(1000, upToSilenceMs)).flat();

test('a silent engine is lost when its lease ends, and any word renews it', () => {
  const leases = new EngineLeases();
  leases.renew('silent');
  leases.renew('heard');
  expect(seconds(leases, ENGINE_LEASE_MS / 1000 - 1)).toEqual([]);
  leases.renew('heard');
  expect(seconds(leases, 1)).toEqual(['silent']);
});

test('an engine that hung up is lost sooner', () => {
  const leases = new EngineLeases();
  leases.renew('e');
  leases.hungUp('e');
  expect(seconds(leases, 5)).toEqual(['e']);
});

test('silence does not count while nothing could have been heard', () => {
  const leases = new EngineLeases();
  leases.renew('e');
  expect(seconds(leases, 100, 2000)).toEqual([]);
  expect(leases.anySilent(2000)).toBe(true);
});
