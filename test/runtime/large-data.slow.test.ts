/** Data that is far larger than any service may hold, and blobs in an object store. */
import { createHash, randomBytes } from 'node:crypto';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, scratch, TestGrid, until } from '@gridloom/harness';
import { Database } from '@gridloom/store';
import { fixture, metric, range } from '../support.ts';
import { startBucket } from '../servers/bucket.ts';

const MIB = 2 ** 20;

afterEach(cleanUp);

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const memory = (pid, field) =>
  1024 * Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);

test('1 GiB for 200 tasks crosses to each engine once, in the background and in little memory; 200 MiB comes back', async () => {
  const running = await TestGrid.start({ engines: 2, slots: 1 });
  const grid = await connect({ data: running.data });
  const other = await grid.openSession({ module: fixture('act.mjs') });
  await other.map(range(200));
  const { pids, metrics } = running.connection;
  const services = [pids.manager, ...pids.brokers, ...pids.engines];
  const before = services.map((pid) => memory(pid, 'VmRSS'));

  const path = join(scratch(), 'large');
  const [file, block] = [openSync(path, 'w'), randomBytes(MIB)];
  for (const n of range(1024)) writeSync(file, (block.writeUInt32LE(n), block));
  closeSync(file);
  const id = await grid.upload(path);

  const body = `
    const { path, length } = context.data(input.id);
    const [file, word] = [fs.openSync(path), Buffer.alloc(4)];
    fs.readSync(file, word, 0, 4, input.block * 2 ** 20);
    fs.closeSync(file);
    fs.writeFileSync(input.folder + context.engine, '');
    for (const engine of ['local-1', 'local-2']) await opened(input.folder + engine);
    return [length, word.readUInt32LE()];`;
  const session = await grid.openSession({ module: fixture('script.mjs') });
  const folder = `${scratch()}/`;
  const mapping = session.map(range(200).map((n) => ({ body, id, folder, block: 5 * n })));
  const fetched = (engine) => metric(metrics[2 + engine], 'gridloom_engine_fetched_bytes_total');
  await until(async () => (await fetched(0)) > 10 * MIB);
  const here = { require: [{ property: 'name', op: 'equal', value: 'local-1' }] };
  expect(await other.map([{}], here)).toMatchObject([{ engine: 'local-1' }]);
  expect(await fetched(0)).toBeLessThan(1024 * MIB);

  expect(await mapping).toEqual(range(200).map((n) => [1024 * MIB, 5 * n]));
  for (const engine of [0, 1]) expect(Math.floor((await fetched(engine)) / MIB)).toBe(1024);

  const [result] = await session.map([
    {
      id,
      body: 'return Buffer.concat(await fs.createReadStream(context.data(input.id).path, { end: 200 * 2 ** 20 - 1 }).toArray())',
    },
  ]);
  const expected = createHash('sha256');
  for (const n of range(200)) expected.update((block.writeUInt32LE(n), block));
  expect(sha256(result)).toBe(expected.digest('hex'));
  const growth = services.map((pid, at) => Math.round((memory(pid, 'VmHWM') - before[at]) / MIB));
  expect(growth.filter((mib) => mib > 150)).toEqual([]);
  await grid.close();
});

test('with an object store, new blobs go there, old ones are still read, and unused ones are swept', async () => {
  const read = { body: 'return context.data(input.id).read()' };
  const [old, fresh] = [randomBytes(MIB + 1), randomBytes(3 * MIB + 1)];
  let running = await TestGrid.start();
  let grid = await connect({ data: running.data });
  const oldId = await grid.upload(old);
  await grid.close();
  await running.stop();

  const bucket = await startBucket();
  const env = {
    GRIDLOOM_BLOB_URL: bucket.url,
    GRIDLOOM_BLOB_ACCESS_KEY: bucket.accessKey,
    GRIDLOOM_BLOB_SECRET_KEY: bucket.secretKey,
    GRIDLOOM_RETENTION: '1s',
  };
  running = await TestGrid.start({ data: running.data, env });
  grid = await connect({ data: running.data });
  bucket.failNext(4);
  const freshId = await grid.upload(fresh);
  expect(sha256(Buffer.concat([...bucket.objects].sort().map(([, data]) => data)))).toBe(sha256(fresh));

  const session = await grid.openSession({ module: fixture('script.mjs') });
  const values = await session.map([{ ...read, id: oldId }, { ...read, id: freshId }, { body: 'return process.env' }]);
  expect(values.slice(0, 2).map(sha256)).toEqual([old, fresh].map(sha256));
  expect(JSON.stringify(values[2]) + running.up.stderr).not.toContain(bucket.secretKey);

  bucket.secretKey = 'changed';
  await expect(grid.upload(randomBytes(10))).rejects.toThrow(
    'the blob store refused a PUT: it answered 403 SignatureDoesNotMatch',
  );
  bucket.secretKey = env.GRIDLOOM_BLOB_SECRET_KEY;

  await session.close();
  const db = new Database(running.databaseUrl);
  await db.sql.query(`UPDATE blob_uploads SET at = now() - interval '2 hours'`);
  await until(() => bucket.objects.size === 0);
  await Promise.all([db.close(), grid.close(), bucket.close()]);
});
