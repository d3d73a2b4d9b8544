/** Versioned libraries, and the cache that engines keep them in. */
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Header } from 'tar';
import { connect } from 'gridloom';
import { cleanUp, scratch, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, fixture, range } from '../support.ts';

let running, grid;

beforeAll(async () => {
  running = await TestGrid.start();
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

function folderWith(files) {
  const folder = scratch();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content, { mode: 0o755 });
  }
  return folder;
}

/** Entries are a path, a type and a link's target. A file holds its own path. */
function archiveOf(...entries) {
  const blocks = entries.flatMap(([path, type = 'File', linkpath]) => {
    const [header, body] = [Buffer.alloc(512), Buffer.alloc(type === 'File' ? 512 : 0)];
    new Header({ path, type, linkpath, size: body.length && body.write(path), mode: 0o644, mtime: new Date(0) }).encode(
      header,
    );
    return [header, body];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

const pushRate = (version) =>
  grid.pushLibrary(
    folderWith({ 'index.js': `exports.rate = '${version}';`, 'bin/rate': `#!/bin/sh\necho ${version}` }),
    { name: 'rates', version },
  );

test('a library brings its dependencies, and "latest" is fixed when the session opens', async () => {
  for (const version of ['1.9', '1.10', '2.0']) await pushRate(version);
  const pricing = folderWith({
    'src/price.mjs': `import { rate } from 'rates'; export default (n) => n + ' at ' + rate;`,
  });
  const pushed = await running.json(
    'library',
    'push',
    pricing,
    '--name',
    'pricing',
    '--version',
    '1',
    '--depends',
    'rates@1',
    '--main',
    'src/price.mjs',
  );
  expect(pushed).toMatchObject({ name: 'pricing', version: '1', main: 'src/price.mjs' });

  const session = await grid.openSession({ libraries: ['pricing'] });
  await pushRate('1.11');
  await running.json('library', 'remove', 'rates@1.10');
  expect([await session.map([5]), (await session.status()).libraries]).toEqual([
    ['5 at 1.10'],
    ['pricing@1', 'rates@1.10'],
  ]);
  expect(await (await grid.openSession({ libraries: ['pricing'] })).map([5])).toEqual(['5 at 1.11']);
  expect(await (await grid.openSession({ libraries: ['pricing', 'rates@1.9'] })).map([5])).toEqual(['5 at 1.9']);
  await expect(grid.openSession({ libraries: ['rates@2', 'pricing'] })).rejects.toThrow(
    'pricing@1 needs rates@1, but the session needs rates@2',
  );

  const bundled = fileWith('own.ts', `import { rate } from 'rates'; export default () => rate;`);
  expect(await (await grid.openSession({ module: bundled, libraries: ['rates'] })).map([0])).toEqual(['2.0']);
  expect((await running.json('library', 'list')).items.map(({ name, version }) => `${name}@${version}`)).toEqual([
    'pricing@1',
    'rates@1.9',
    'rates@2.0',
    'rates@1.11',
  ]);
});

test("a command has its library's bin on the PATH", async () => {
  await pushRate('3');
  const file = fileWith('session.json', {
    libraries: ['rates@3'],
    tasks: [{ argv: ['rate'] }, { run: 'ls $GRIDLOOM_LIBRARY_RATES' }],
  });
  expect(await running.cli(['run', file])).toMatchObject({ code: 0, stdout: '3\nbin\nindex.js\n' });
});

test("a version never changes, and a name is its first pusher's", async () => {
  const library = { name: 'fixed', version: '1' };
  const { hash } = await grid.pushLibrary(folderWith({ a: 'a' }), library);
  expect(await grid.pushLibrary(folderWith({ a: 'a' }), library)).toMatchObject({ hash });
  await expect(grid.pushLibrary(folderWith({ a: 'b' }), library)).rejects.toThrow('exists with other contents');

  const other = await connect({ data: running.data, token: (await running.json('token', 'create', 'other')).token });
  await expect(other.pushLibrary(folderWith({ a: 'b' }), { ...library, version: '2' })).rejects.toThrow('belongs to');
  expect((await (await other.openSession({ libraries: ['fixed'] })).status()).libraries).toEqual(['fixed@1']);
  await other.close();
});

const sound = gzipSync(archiveOf(...range(50).map((n) => [randomBytes(40).toString('hex') + n])));

test.each([
  ['a path that climbs out', archiveOf(['a/../../escaped']), {}, 'lies outside the archive'],
  ['an absolute path', archiveOf(['/escaped']), {}, 'lies outside the archive'],
  [
    'a link that leads out',
    archiveOf(['out', 'SymbolicLink', '../..'], ['out/escaped']),
    {},
    'leads outside the archive',
  ],
  ['a hard link to a file outside', archiveOf(['out', 'Link', '../secret']), {}, 'leads outside the archive'],
  ['a device', archiveOf(['null', 'CharacterDevice']), {}, 'neither a file, a folder nor a link'],
  ['its end cut off', sound.subarray(0, -100), {}, 'not a sound tar archive'],
  ['no archive at all', Buffer.from('PK\x03\x04 a zip file'.repeat(100)), {}, 'not a sound tar archive'],
  ['nothing in it', Buffer.alloc(0), {}, 'the archive is refused'],
  ['a missing dependency', sound, { dependencies: ['absent@2'] }, 'needs absent@2, and there is no such library'],
  ['a missing main', sound, { main: 'absent.js' }, 'the archive has no file "absent.js"'],
  ['a bad version', sound, { version: 'v1' }, 'must be numbers with dots between'],
])('a push with %s is refused, and stores nothing', async (_, bytes, options, cause) => {
  await expect(grid.pushLibrary(fileWith('a.tgz', bytes), { name: 'bad', version: '1', ...options })).rejects.toThrow(
    cause,
  );
  expect((await collect(grid.libraries())).map(({ name }) => name)).not.toContain('bad');
});

test('an engine writes nothing through a link, and the session fails with the cause', async () => {
  const chain = archiveOf(['here', 'SymbolicLink', '.'], ['here/up', 'SymbolicLink', '..'], ['here/up/escaped']);
  await grid.pushLibrary(fileWith('a.tar', chain), { name: 'chain', version: '1' });
  const { code, stderr } = await running.cli([
    'run',
    fileWith('s.json', { libraries: ['chain'], tasks: [{ run: 'true' }] }),
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/its libraries or data could not be fetched.*link/i)]);
  expect(
    readdirSync(join(running.data, 'cache'), { recursive: true }).filter((path) => path.includes('escaped')),
  ).toEqual([]);
});

test('the cache keeps within its size, fetches again what it dropped, and outlasts its engine', async () => {
  const cache = scratch();
  const start = () =>
    running.start([
      'engine',
      '--name',
      'small',
      '--pool',
      'small',
      '--slots',
      1,
      '--cache',
      cache,
      '--cache-size',
      '1MiB',
    ]);
  const engine = start();
  const session = await grid.openSession({ module: fixture('script.mjs'), pool: 'small', options: { maxRetries: 0 } });
  const lengthOf = async (id) =>
    (await session.map([{ id, body: 'return (await context.data(input.id).read()).length' }]))[0];
  const ids = await Promise.all(range(8).map((n) => grid.upload(randomBytes(300_000 + n))));
  const pathOf = (id) => join(cache, `blob-${id.slice(-64)}`);
  for (const n of [...range(8), 0]) expect(await lengthOf(ids[n])).toBe(300_000 + n);
  await until(() => ids.filter((id) => existsSync(pathOf(id))).length === 3);
  await expect(lengthOf(await grid.upload(randomBytes(2e6)))).rejects.toThrow("larger than this engine's --cache-size");

  await engine.stop();
  const kept = readFileSync(pathOf(ids[0]));
  writeFileSync(pathOf(ids[0]), kept.subarray(0, 5));
  start();
  expect(await lengthOf(ids[0])).toBe(5);
});
