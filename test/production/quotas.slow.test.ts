import { randomBytes } from 'node:crypto';
import { afterAll, expect, test } from '@jest/globals';
import { TestGrid, until } from '@gridloom/harness';
import { range } from '../support.ts';
import { clientOf, closeAll, openActing } from './support.ts';

afterAll(closeAll);

test('a user over their quota can store no more until they delete, and nobody else is held up', async () => {
  const grid = await TestGrid.start();
  const as = async (name) => {
    const { token } = await grid.json('token', 'create', name);
    return { env: { GRIDLOOM_TOKEN: token }, client: await clientOf({ broker: grid.connection.brokers[0], token }) };
  };
  const [ann, bob] = [await as('ann'), await as('bob')];
  expect((await grid.cli(['quota', '1TiB', '--user', 'ann'], { env: ann.env })).stderr).toContain(
    'needs the role admin',
  );

  // In MB: inputs and their echoes in rows, 1; one blob for both, 1; and output, 1.
  const [ended, open] = [await openActing(ann.client), await openActing(ann.client)];
  await ended.map([...range(50).map(() => randomBytes(10_000)), randomBytes(1_000_000)]);
  await ended.submitCommands([{ run: 'head -c 1000000 /dev/urandom' }]);
  await ended.close();
  await ended.wait();
  for (const _ of range(2)) {
    const { quotaBytes, storedBytes } = await grid.json('quota', '4MiB', '--user', 'ann');
    expect([quotaBytes, Math.round(storedBytes / 1e5)]).toEqual([4 * 2 ** 20, 30]);
  }

  await open.map([{ bytes: 2_000_000 }]);
  const refusal = await until(() =>
    open.submit([1]).then(
      () => false,
      ({ message }) => message,
    ),
  );
  expect(refusal).toMatch(/ann has stored .*, which is over their quota of 4/);
  for (const call of [
    () => openActing(ann.client),
    () => ann.client.upload(randomBytes(10)),
    () => ann.client.upload(randomBytes(3e6)),
  ])
    await expect(call()).rejects.toThrow('over their quota');
  expect(await (await openActing(bob.client)).map([1])).toEqual([1]);

  await ended.delete();
  expect(await until(() => open.map([2]))).toEqual([2]);
  expect((await grid.cli(['quota'], { env: ann.env })).stdout).toMatch(/ of 4/);
  expect((await grid.rest('PATCH', '/users/ann', { quota: null })).body).not.toHaveProperty('quotaBytes');
});
