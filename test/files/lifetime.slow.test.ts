/** How files meet retries, redundant attempts, failover, retention and roles. */
import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import pg from 'pg';
import { cleanUp, scratch, TestGrid, until } from '@gridloom/harness';
import { bearing, callWith, dial, hangUp, v1 } from '../grpc.ts';
import { collect, Gate, Ledger, metric, range } from '../support.ts';
import { folderWith, from, runCommands, send, textsIn } from './support.ts';

let grid, client, db, engines;
beforeAll(async () => {
  grid = await TestGrid.start({ brokers: 2, engines: 0, env: { GRIDLOOM_RETENTION: '55s' } });
  engines = await Promise.all(['a', 'b'].map((name) => grid.addEngine(name, { properties: { id: name } })));
  client = await connect({ data: grid.data });
  db = new pg.Client(grid.databaseUrl);
  await db.connect();
});
afterAll(async () => {
  hangUp();
  await Promise.all([db?.end(), client?.close()]);
  await cleanUp();
});

const on = (value) => ({ require: [{ property: 'id', op: 'equal', value }] });
const text = async (session, task, path) => String(await session.readOutput(task, path));
const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const taskOf = async (session, index) => (await collect(session.tasks()))[index];

async function start(commands, spec) {
  const session = await client.openSession(spec);
  await session.submitCommands(commands);
  await session.close();
  return session;
}

test('a file is fetched once an engine, until it is edited', async () => {
  const cwd = folderWith({ data: randomBytes(3_000_000) });
  const port = /"httpPort":(\d+)/.exec(engines[0].stderr)[1];
  const fetched = () => metric(`http://127.0.0.1:${port}/metrics`, 'gridloom_engine_fetched_bytes_total');
  const sum = async () => {
    const command = { run: 'sha256sum < data > sum; echo >> data', inputs: ['data'], outputs: ['sum'], repeat: 3 };
    const session = await runCommands(client, cwd, [{ ...command, ...on('a') }]);
    expect(await text(session, 2, 'sum')).toContain(sha256(readFileSync(join(cwd, 'data'))));
  };
  const before = await fetched();
  await sum();
  await sum();
  expect((await fetched()) - before).toBe(3_000_000);
  writeFileSync(join(cwd, 'data'), randomBytes(3_000_000));
  await sum();
  expect((await fetched()) - before).toBe(6_000_000);
});

test("only the accepted attempt's files count, and a retry replaces them", async () => {
  const run = 'echo $GRIDLOOM_ATTEMPT | tee out > only-$GRIDLOOM_ATTEMPT; [ $GRIDLOOM_ATTEMPT != 1 ]';
  const session = await start([
    { run, outputs: ['o*'], maxRetries: 1 },
    { run: 'cat o* > copy', inputs: [{ from: 0 }], outputs: ['copy'] },
  ]);
  const fetched = async () => {
    const to = scratch();
    await session.wait();
    await session.fetch({ to });
    return textsIn(to);
  };
  expect(await fetched()).toEqual({ out: '2\n', 'only-2': '2\n', copy: '2\n2\n' });
  await session.retry(0);
  await session.retry(1);
  expect(await fetched()).toEqual({ out: '3\n', 'only-3': '3\n', copy: '3\n3\n' });
});

test('a task waits for a source that failed, and goes on without the files of one that is skipped', async () => {
  const session = await start([
    { name: 'part', run: 'touch $GRIDLOOM_TASK.part; exit $GRIDLOOM_TASK', outputs: ['*.part'], repeat: 2 },
    { run: 'echo *.part > list', inputs: [{ from: 'part' }], outputs: ['list'] },
  ]);
  expect(await session.wait()).toMatchObject({ state: 'error-wait' });
  expect(await grid.cli(['fetch', session.id, 'part'], { cwd: scratch() })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('task 1 has given no files: its state is failed'),
  });
  await session.skip(1);
  await until(async () => (await session.status()).state === 'succeeded');
  expect(await text(session, 2, 'list')).toBe('0.part\n');
});

test('a task whose source is retried just as it starts waits for the new files, and spends no retry', async () => {
  const [arrival, rerun] = [new Gate(), new Gate()];
  const session = await start(
    [
      { run: `[ $GRIDLOOM_ATTEMPT = 1 ] || ${rerun.wait}; echo $GRIDLOOM_ATTEMPT > out`, outputs: ['out'], ...on('a') },
      { run: 'cp out copy', inputs: [{ from: 0 }], outputs: ['copy'], ...on('b') },
    ],
    { perEngine: { start: [`[ $GRIDLOOM_ENGINE = a ] || ${arrival.wait}`] } },
  );
  await until(async () => (await taskOf(session, 1)).state === 'running');
  await session.retry(0);
  arrival.open();
  await until(async () => (await taskOf(session, 1)).attempts[0].outcome === 'stopped');
  rerun.open();
  expect(await session.wait()).toMatchObject({ state: 'succeeded' });
  expect((await taskOf(session, 1)).attempts.map(({ outcome }) => outcome)).toEqual(['stopped', 'succeeded']);
  expect(await text(session, 1, 'copy')).toBe('2\n');
});

test('the files of a redundant attempt that ends second change nothing', async () => {
  const [loser, ledger] = [new Gate(), new Ledger()];
  const run = `[ $GRIDLOOM_ATTEMPT != 1 ] || ${loser.wait}; echo $GRIDLOOM_ATTEMPT | tee out >> ${ledger.path}`;
  const options = { redundantRescheduling: true, taskMaxTime: '200ms', maxReschedules: 1 };
  await grid.setPool('default', { rescheduler: { pollPeriod: '100ms', average: { enabled: true } } });
  const session = await client.openSession({ options });
  await session.submitCommands([{ run, outputs: ['out'] }]);
  await until(async () => (await taskOf(session, 0)).state === 'succeeded');
  loser.open();
  await until(async () => ledger.lines.length === 2 && (await client.engines()).every(({ running }) => running === 0));
  await session.submitCommands([{ run: 'cp out copy', inputs: [{ from: 0 }], outputs: ['copy'] }]);
  await session.close();
  await session.wait();
  expect([await text(session, 0, 'out'), await text(session, 1, 'copy')]).toEqual(['2\n', '2\n']);
});

test('a cancel removes the folder', async () => {
  const ledger = new Ledger();
  const session = await start([{ run: `touch out; pwd > ${ledger.path}; sleep 600`, outputs: ['out'] }]);
  const [folder] = await until(() => ledger.lines.length > 0 && ledger.lines);
  await session.cancel();
  await until(() => !existsSync(folder));
  expect(await collect(session.outputs())).toEqual([]);
});

test('files go with their session, and those of another stay', async () => {
  const many = Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`many/${n}`, randomBytes(50)]));
  const cwd = folderWith({ ...many, own: randomBytes(50) });
  const [kept, deleted] = [await client.openSession(), await client.openSession()];
  await from(cwd, () => kept.submitCommands([{ run: 'cat many/* > out', inputs: ['many'], outputs: ['out', 'many'] }]));
  await from(cwd, () => deleted.submitCommands([{ run: 'cat own own > out', inputs: ['.'], outputs: ['out'] }]));
  await deleted.close();
  await deleted.wait();
  await until(async () => (await taskOf(kept, 0)).state === 'succeeded');
  const gone = [sha256(readFileSync(join(cwd, 'own'))), ...(await collect(deleted.outputs())).map(({ hash }) => hash)];
  // A blob is safe for an hour after its upload.
  await db.query("UPDATE blob_uploads SET at = at - interval '2 hours'");
  await deleted.delete();
  await until(async () => (await db.query('SELECT FROM blobs WHERE hash = ANY($1)', [gone])).rowCount === 0);

  expect(await kept.fetch({ to: scratch() })).toMatchObject({ files: 31 });
  await grid.addEngine('fresh', { properties: { id: 'fresh' } }).then(async (engine) => {
    await kept.submitCommands([{ run: 'test -s many/29', inputs: [{ from: 0 }], ...on('fresh') }]);
    await kept.close();
    expect(await kept.wait()).toMatchObject({ state: 'succeeded' });
    await engine.stop();
  });
});

test("a user's files are for them and for viewers, and a hash gives them to nobody else", async () => {
  const tokens = {};
  for (const [name, role] of Object.entries({ owner: 'user', other: 'user', viewer: 'viewer', engine: 'engine' }))
    tokens[name] = (await grid.rest('POST', '/tokens', { name: `the-${name}`, role })).body.token;
  const as = (name) => ({ env: { GRIDLOOM_TOKEN: tokens[name] } });
  const cwd = folderWith({ in: 'private' });
  const { stderr } = await send(
    grid,
    'run',
    cwd,
    [{ run: 'tr a-z A-Z < in > out', inputs: ['in'], outputs: ['out'] }],
    as('owner'),
  );
  const id = /^session (\w+)$/m.exec(stderr)[1];
  const [viewed, refused] = [scratch(), scratch()];
  await grid.cli(['fetch', id, '--to', viewed], as('viewer'));
  expect(await grid.cli(['fetch', id, '--to', refused], as('other'))).toMatchObject({ code: 2 });
  expect([textsIn(cwd).out, textsIn(viewed), textsIn(refused)]).toEqual(['PRIVATE', { out: 'PRIVATE' }, {}]);

  const sessions = dial(v1.SessionService, grid.connection.brokers[0]);
  const call = (name, method, request) => callWith(sessions, method, request, bearing(tokens[name]));
  await expect(call('engine', 'ListOutputs', { sessionId: id })).rejects.toThrow('NOT_FOUND');
  const submit = async (name, file) => {
    const sessionId = (await call(name, 'OpenSession', {})).session.id;
    const inputs = { json: JSON.stringify({ files: [{ path: 'in', bytes: 7, hash: sha256('private'), ...file }] }) };
    return call(name, 'SubmitTasks', { sessionId, tasks: [{ command: { run: 'true', files: { inputs } } }] });
  };
  await submit('owner');
  await expect(submit('other')).rejects.toThrow('inputs: "in" is in no blob');
  await expect(submit('owner', { bytes: 8 })).rejects.toThrow('"in" has 7 bytes');
  await expect(submit('owner', { path: '../in' })).rejects.toThrow('"../in" is no path within a folder');
});

test('a run brings every file back though its brokers are killed', async () => {
  const [cwd, gate] = [folderWith({ seed: randomBytes(3_000_000) }), new Gate()];
  const part = `[ $GRIDLOOM_TASK -lt 4 ] || ${gate.wait}; (echo $GRIDLOOM_TASK; cat seed) > $GRIDLOOM_TASK.part`;
  const running = send(grid, 'run', cwd, [
    { name: 'part', run: part, repeat: 10, inputs: ['seed'], outputs: ['*.part'] },
    { run: 'cat *.part > whole', inputs: [{ from: 'part' }], outputs: ['whole'] },
  ]);
  await until(() => existsSync(join(cwd, '3.part')));
  for (const pid of grid.connection.pids.brokers) process.kill(pid, 'SIGKILL');
  gate.open();
  expect(await running).toMatchObject({ code: 0 });
  const parts = range(10).map((n) => Buffer.concat([Buffer.from(`${n}\n`), readFileSync(join(cwd, 'seed'))]));
  const hashOf = (path) => sha256(readFileSync(join(cwd, path)));
  expect(range(10).map((n) => hashOf(`${n}.part`))).toEqual(parts.map(sha256));
  expect(hashOf('whole')).toBe(sha256(Buffer.concat(parts)));
});
