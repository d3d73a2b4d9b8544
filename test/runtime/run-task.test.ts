import { expect, test } from '@jest/globals';
import { runTask } from 'gridloom/testing';
import { ROOT } from '@gridloom/harness';
import * as counter from '../fixtures/counter.ts';

const primes = await import(`${ROOT}/examples/checkpoints/primes.mjs`);

test('a task can be stopped and resumed with no grid', async () => {
  const first = await runTask(primes, { below: 100, block: 25 }, { stopAfterCheckpoints: 2 });
  expect(first).toMatchObject({ state: 'stopped', value: undefined, progress: 0.5, posted: [9, 15] });
  const second = await runTask(primes, undefined, { after: first });
  expect(second).toMatchObject({ state: 'succeeded', value: 25, attempt: 2, log: 'from 50\nfrom 75\n' });
});

test('a class is stopped by the signal, and a schema is checked', async () => {
  const stopped = await runTask(counter, { numIterations: 1, waits: true }, { signal: AbortSignal.timeout(1) });
  expect(stopped.checkpoints).toEqual([{ numIterations: 7, label: 'stopped' }]);
  await expect(runTask(counter, { numIterations: 0.5 })).rejects.toThrow('numIterations');
});

test("references stay in a task's subtasks, and it says to which it hands its answer", async () => {
  const split = async (input, { submit, resultOf }) => {
    const [merge] = await submit([{ parts: (await submit(input)).map((index) => resultOf(index)) }]);
    return resultOf(merge);
  };
  expect(await runTask(split, [5, 6])).toMatchObject({
    value: undefined,
    handedTo: 3,
    subtasks: [5, 6, { parts: [{ index: 1 }, { index: 2 }] }],
  });
  expect((await runTask((input, { submit }) => void submit(input), [7])).subtasks).toEqual([7]);
  await expect(runTask((_, { resultOf }) => resultOf(0))).rejects.toThrow('refers to the task itself');
  await expect(runTask((_, { resultOf }) => ({ a: resultOf(1) }))).rejects.toThrow('result.a is a reference');
});

test('it goes through setup, updates, data, subtasks and teardown, with values as a grid carries them', async () => {
  const steps = [];
  const module = {
    setup: (init, { data }) => [init, data('curve').length],
    update: (environment, value) => [...environment, value],
    teardown: (environment) => steps.push(environment),
    async default(input, { data, submit }) {
      return [input, String(await data('curve').read()), await submit([1, 2]), new Date(0)];
    },
  };
  const run = await runTask(module, NaN, { init: 'init', updates: ['update'], data: { curve: 'abc' } });
  expect(run).toMatchObject({ value: [NaN, 'abc', [1, 2], '1970-01-01T00:00:00.000Z'], subtasks: [1, 2] });
  expect(steps).toEqual([['init', 3, 'update']]);
  await expect(runTask(() => 1n, undefined, { values: 'json' })).rejects.toThrow('neither JSON nor bytes');
});
