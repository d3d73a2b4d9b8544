/** Values of every size, in Postgres and in a folder, and all that can be wrong with where they are kept. */
import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { CLI, cleanUp, Running, scratch, TestGrid, until, untilItSays } from '@gridloom/harness';
import { BLOB_SERVICE, LIMITS } from '@gridloom/proto';
import { Connection } from '@gridloom/rpc';
import { Database } from '@gridloom/store';
import { collect, fileWith, range } from '../support.ts';

const clients = [];
afterEach(async () => {
  for (const client of clients.splice(0)) await client.close();
  await cleanUp();
});

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const around = (bytes) => [bytes - 1, bytes, bytes + 1];
const SIZES = [
  0,
  1,
  40_000,
  ...[LIMITS.inlinePayloadBytes, LIMITS.blobChunkBytes, LIMITS.wholeBlobBytes].flatMap(around),
  9e6,
];
const inFolder = (folder) => ({ env: { GRIDLOOM_BLOB_URL: `file://${folder}` } });
const reversed = (data) => Buffer.from(data).reverse();

function filesIn(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((path) => join(folder, path));
  return paths.filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
}

async function clientOf({ data }) {
  clients.push(await connect({ data }));
  return clients.at(-1);
}

function reversing(client) {
  const source = 'export default (input) => (typeof input === "string" ? input + "!" : input.reverse())';
  return client.openSession({ module: fileWith('reverse.mjs', source), options: { maxRetries: 0 } });
}

async function digestsOf(session) {
  const results = await collect(session.results());
  return results.sort((a, b) => a.index - b.index).map(({ value }) => sha256(value));
}

test.each(['Postgres', 'a folder'])(
  'in %s, values of each size arrive whole, and outlast the broker',
  async (store) => {
    const options = store === 'a folder' ? inFolder(scratch()) : {};
    const grid = await TestGrid.start(options);
    const session = await reversing(await clientOf(grid));
    const shared = randomBytes(300_000);
    const inputs = [
      ...SIZES.map((bytes) => randomBytes(bytes)),
      ...SIZES.map((bytes) => `é\0${randomBytes(bytes >> 1).toString('hex')}`),
      ...range(400).map((n) => (n % 4 === 0 ? shared : randomBytes(70_000 + 100 * n))),
    ];
    const given = inputs.map(sha256);
    const expected = inputs.map((input) => sha256(typeof input === 'string' ? `${input}!` : reversed(input)));
    expect((await session.map(inputs)).map(sha256)).toEqual(expected);
    expect(inputs.map(sha256)).toEqual(given);
    await session.close();

    await grid.stop();
    const again = await TestGrid.start({ ...options, data: grid.data });
    expect(await digestsOf((await clientOf(again)).session(session.id))).toEqual(expected);
  },
);

test('a grid moves to a folder, reads its old blobs, and sweeps the files that nothing uses', async () => {
  const [old, fresh] = [randomBytes(200_000), randomBytes(3_000_000)];
  const before = await TestGrid.start();
  const session = await reversing(await clientOf(before));
  await session.map([old]);
  await before.stop();

  const folder = scratch();
  const grid = await TestGrid.start({ data: before.data, env: { ...inFolder(folder).env, GRIDLOOM_RETENTION: '1s' } });
  const moved = (await clientOf(grid)).session(session.id);
  const values = await moved.map([moved.resultOf(0), fresh]);
  expect(values.map(sha256)).toEqual([old, reversed(fresh)].map(sha256));
  const stored = filesIn(folder).map((path) => [sha256(readFileSync(path)), statSync(path).mode & 0o777]);
  expect(stored.sort()).toEqual([fresh, reversed(fresh)].map((data) => [sha256(data), 0o600]).sort());

  await moved.close();
  const db = new Database(grid.databaseUrl);
  await db.sql.query(`UPDATE blob_uploads SET at = now() - interval '2 hours'`);
  await db.close();
  await until(() => filesIn(folder).length === 0);
});

test('a file that is damaged or gone is an error for its reader, and for no other', async () => {
  const folder = scratch();
  const first = await TestGrid.start(inFolder(folder));
  const session = await reversing(await clientOf(first));
  const results = (await session.map([100_000, 100_001, 3_000_000, 100_002].map((bytes) => randomBytes(bytes)))).map(
    sha256,
  );
  await first.stop();
  const pathOf = (hash) => filesIn(folder).find((path) => sha256(readFileSync(path)) === hash);
  for (const path of [results[0], results[2]].map(pathOf)) writeFileSync(path, reversed(readFileSync(path)));
  rmSync(pathOf(results[1]));

  const client = await clientOf(await TestGrid.start({ ...inFolder(folder), data: first.data }));
  const readers = await client.openSession({
    module: fileWith('size.mjs', 'export default (input) => input.length'),
    options: { maxRetries: 0 },
  });
  await readers.submit(range(4).map((index) => client.session(session.id).resultOf(index)));
  await readers.close();
  const ends = (await collect(readers.results())).sort((a, b) => a.index - b.index);
  expect(ends.map(({ value, error }) => value ?? error)).toEqual([
    expect.stringContaining('is corrupt'),
    expect.stringContaining('all brokers and managers must share it'),
    expect.stringContaining('is corrupt'),
    100_002,
  ]);
});

test('a folder that is gone is not made anew, and works again once it is back', async () => {
  const folder = join(scratch(), 'blobs');
  const session = await reversing(await clientOf(await TestGrid.start(inFolder(folder))));
  renameSync(folder, `${folder}-away`);
  await expect(session.map([randomBytes(100_000)])).rejects.toThrow(
    "could not write a blob in the blob store's folder",
  );
  renameSync(`${folder}-away`, folder);
  expect((await session.map([randomBytes(100_000)]))[0]).toHaveLength(100_000);
});

test('a full folder fails the call or the task with that cause, and what it had begun is removed', async () => {
  const [folder, data] = [scratch(), scratch()];
  const words = [process.execPath, CLI, 'up', '--data', data, '--port', 0, '--blob-url', `file://${folder}`];
  const asRoot = process.getuid() === 0 ? [] : ['--map-current-user', '--keep-caps'];
  const script = 'mount -t tmpfs -o size=4m small "$0" && exec "$@"';
  await untilItSays(
    new Running('unshare', [...asRoot, '--mount', 'sh', '-c', script, folder, ...words]),
    'The grid is ready',
  );
  const session = await reversing(await clientOf({ data }));
  await expect(session.map([randomBytes(5_000_000)])).rejects.toThrow('no space left');
  await expect(session.map([randomBytes(2_500_000)])).rejects.toThrow(/its result could not be stored.*no space left/);
  expect((await session.map([randomBytes(500_000)]))[0]).toHaveLength(500_000);
});

test('a batch gives each blob its own answer, and none to another user', async () => {
  const grid = await TestGrid.start({ engines: 0 });
  const as = async (name) => {
    const { token } = (await grid.rest('POST', '/tokens', { name, role: 'user' })).body;
    const locate = () => Promise.resolve({ addresses: grid.connection.brokers, token });
    clients.push(await Connection.open({ locate, patienceMs: 10_000 }));
    return clients.at(-1);
  };
  const [owner, other] = [await as('owner'), await as('other')];
  const [large, small] = [randomBytes(100_000), Buffer.from('small')];
  const blobs = [large, small, Buffer.alloc(0), large];
  const { hashes } = await owner.call(BLOB_SERVICE.putBlobs, { blobs });
  expect(hashes).toEqual(blobs.map(sha256));

  const asked = { hashes: [sha256('absent'), ...hashes, 'no hash'] };
  const read = async (who) =>
    (await who.call(BLOB_SERVICE.getBlobs, asked)).blobs.map(({ data, error }) => error.slice(0, 16) || sha256(data));
  const missing = 'there is no blob';
  expect([await read(owner), await read(other)]).toEqual([[missing, ...hashes, missing], range(6).map(() => missing)]);
  expect((await owner.call(BLOB_SERVICE.hasBlobs, asked)).stored).toEqual([false, true, true, true, true, false]);
  expect((await other.call(BLOB_SERVICE.hasBlobs, asked)).stored).not.toContain(true);
  await expect(owner.call(BLOB_SERVICE.putBlobs, { blobs: range(1001).map(() => small) })).rejects.toThrow(
    'at most 1000',
  );
});
