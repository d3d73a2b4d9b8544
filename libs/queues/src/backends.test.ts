import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, test } from '@jest/globals';
import { postgresBackend } from './backends.ts';
import { Channel } from './channel.ts';

test('a consumer that Postgres refuses at its start tries again, and does not spin', async () => {
  const fields = Buffer.from('SFATAL\0C57P03\0Mthe database system is starting up\0\0');
  const refusal = Buffer.concat([Buffer.from([0x45, 0, 0, 0, fields.length + 4]), fields]);
  const server = createServer((socket) => socket.on('error', () => undefined).once('data', () => socket.end(refusal)));
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const backend = postgresBackend({ connectionString: `postgres://u@127.0.0.1:${server.address().port}/d` }, () => {
    // A spin would starve every timer, so only the error itself can end it.
    if (++errors > 1000) finish('spun');
  });
  let [errors, workers, finish] = [0, 0, undefined];
  const counting = { worker: (...args) => (++workers === 3 && finish('tried again'), backend.worker(...args)) };
  const consumer = new Channel(counting, 'events', undefined, () => undefined).consume('pool', () => undefined);
  const outcome = await new Promise((resolve) => (finish = (how) => (resolve(how), consumer.close())));
  await consumer.close();
  await backend.close();
  server.close();
  expect(outcome).toBe('tried again');
});
