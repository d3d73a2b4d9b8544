/** Commands with inputs and outputs. What takes longer, and what goes wrong, is in the slow suites beside this. */
import { createHash, randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, scratch, TestGrid } from '@gridloom/harness';
import { collect, fixture, range } from '../support.ts';
import { folderWith, from, runCommands, send, textsIn } from './support.ts';

let grid, client;
beforeAll(async () => {
  grid = await TestGrid.start();
  client = await connect({ data: grid.data });
});
afterAll(async () => {
  await client?.close();
  await cleanUp();
});

const text = async (session, task, path) => String(await session.readOutput(task, path));
const errorsOf = async (session) => (await collect(session.tasks())).map(({ error }) => error);
const get = (path) =>
  fetch(`${grid.connection.manager}/api/v1${path}`, { headers: { authorization: `Bearer ${grid.connection.token}` } });

test('run sends the inputs, feeds one task the outputs of others, and brings all back', async () => {
  const given = {
    'render.sh': '#!/bin/sh\nmkdir frames; cat scene/* > frames/$1; echo $1 >> frames/$1',
    'scene/a': 'A',
  };
  const cwd = folderWith({ ...given, unnamed: '' });
  const { code, stdout, stderr } = await send(grid, 'run', cwd, [
    { run: 'cat frames/* > film; chmod +x film; ls -A', inputs: [{ from: 'render' }], outputs: ['film'] },
    {
      name: 'render',
      run: './render.sh $GRIDLOOM_REPEAT_INDEX; touch litter',
      repeat: 2,
      inputs: ['render.sh', 'scene/'],
      outputs: ['frames/*'],
      cleanup: ['true'],
    },
  ]);
  expect({ code, stdout, stderr }).toEqual({
    code: 0,
    stdout: 'film\nframes\n',
    stderr: expect.stringContaining('3 files'),
  });
  expect(textsIn(cwd)).toEqual({ ...given, unnamed: '', 'frames/0': 'A0\n', 'frames/1': 'A1\n', film: 'A0\nA1\n' });
  expect(['film', 'frames/0'].map((path) => statSync(join(cwd, path)).mode & 0o100)).toEqual([0o100, 0]);
});

test('a task has a folder of its own, and what it does there reaches nothing else', async () => {
  const cwd = folderWith({ 'd/in': 'as sent', 'd/none': '' });
  mkdirSync(join(cwd, 'empty'));
  const run = 'seen=$(find . | sort; cat d/in); echo spoilt > d/in; echo "$seen" > seen; echo -n $PWD > where';
  const command = { run, inputs: ['d', 'empty'], outputs: ['seen', 'where'], repeat: 3 };
  const session = await runCommands(client, cwd, [command], { cwd: '/nowhere', options: { maxActive: 1 } });
  for (const task of range(3)) {
    expect(await text(session, task, 'seen')).toBe('.\n./d\n./d/in\n./d/none\n./empty\nas sent\n');
    expect(existsSync(await text(session, task, 'where'))).toBe(false);
  }
  expect(textsIn(cwd)['d/in']).toBe('as sent');
});

test('each command of a generator gets the files as they are when it is read', async () => {
  const [cwd, session] = [scratch(), await client.openSession()];
  function* commands() {
    yield { run: 'cat out-* > all', inputs: [{ from: 'copy' }], outputs: ['all'] };
    for (const version of ['a', 'b', 'c']) {
      writeFileSync(join(cwd, 'in'), version);
      yield { name: 'copy', run: 'cp in out-$GRIDLOOM_TASK', inputs: ['in'], outputs: ['out-*'] };
    }
  }
  await from(cwd, () => session.submitCommands(commands()));
  await session.close();
  await session.wait();
  expect(await text(session, 0, 'all')).toBe('abc');
});

test('the SDK, fetch and REST read the same files', async () => {
  const large = randomBytes(3_000_000);
  const many = Object.fromEntries(range(40).map((n) => [`many/né ${n}#?%`, String(n)]));
  const session = await runCommands(client, folderWith({ large, ...many }), [
    { run: 'true' },
    { name: 'big', run: 'mv large copy', inputs: ['large'], outputs: ['copy'] },
    { run: 'true', inputs: ['many'], outputs: ['many'] },
  ]);
  const files = await collect(session.outputs());
  const hash = createHash('sha256').update(large).digest('hex');
  expect([files.length, files[0]]).toEqual([41, { task: 1, path: 'copy', bytes: 3_000_000, hash, executable: false }]);
  expect((await session.readOutput('big', 'copy')).equals(large)).toBe(true);
  await expect(session.readOutput(0, 'copy')).rejects.toThrow('task 0 has given no file "copy"');

  const [to, other] = [join(scratch(), 'new'), scratch()];
  expect(await session.fetch({ task: 2, to })).toEqual({ files: 40, bytes: 70 });
  expect(textsIn(to)).toEqual(many);
  expect(await grid.json('fetch', session.id, 'big', '--to', other)).toEqual({ to: other, files: 1, bytes: 3_000_000 });
  expect(readFileSync(join(other, 'copy')).equals(large)).toBe(true);

  const listed = [];
  for (let cursor = ''; cursor !== null;) {
    const { body } = await grid.rest('GET', `/sessions/${session.id}/files?limit=15&cursor=${cursor}`);
    listed.push(...body.items);
    cursor = body.nextCursor;
  }
  expect(listed).toEqual(files);
  const response = await get(`/sessions/${session.id}/files/big/copy`);
  expect(Buffer.from(await response.arrayBuffer()).equals(large)).toBe(true);
  expect(response.headers.get('content-disposition')).toMatch(/^attachment; filename="?copy"?$/);
  expect(await (await get(`/sessions/${session.id}/files/2/many/${encodeURIComponent('né 7#?%')}`)).text()).toBe('7');
  expect((await get(`/sessions/${session.id}/files/2/copy`)).status).toBe(404);
});

test('REST lists results, and gives a value of any size', async () => {
  const session = await client.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0 } });
  const bodies = ['return { a: 1 }', 'return 1n', 'return "x".repeat(2e5)', 'return Buffer.alloc(2e6, 7)', 'throw 1'];
  await session.submit(bodies.map((body) => ({ body })));
  await session.close();
  await session.wait();
  const url = `/sessions/${session.id}/results`;
  const first = (await grid.rest('GET', `${url}?limit=2`)).body;
  const rest = (await grid.rest('GET', `${url}?cursor=${first.nextCursor}`)).body;
  expect([first.items.length, rest.nextCursor]).toEqual([2, null]);
  expect([...first.items, ...rest.items].sort((a, b) => a.index - b.index)).toMatchObject([
    { state: 'succeeded', value: { a: 1 } },
    { value: { $bigint: '1' } },
    { value: 'x'.repeat(2e5) },
    { valueTooLarge: true },
    { state: 'failed', value: null },
  ]);
  expect(await grid.rest('GET', `${url}/0`)).toMatchObject({
    body: { a: 1 },
    type: expect.stringMatching(/^application.json/),
  });
  expect(Buffer.from(await (await get(`${url}/3`)).arrayBuffer()).equals(Buffer.alloc(2e6, 7))).toBe(true);
  expect((await get(`${url}/4`)).status).toBe(409);
});

test('bad outputs and clashing inputs fail their own tasks, with the cause', async () => {
  const session = await runCommands(client, folderWith({ same: '' }), [
    { name: 'two', run: 'touch same', outputs: ['same'], repeat: 2 },
    { name: 'folder', run: 'mkdir same; touch same/a', outputs: ['same'] },
    { run: 'true' },
    { run: 'touch a', outputs: ['a', '*.png'] },
    { run: `ln -s ${folderWith({ a: '' })} out`, outputs: ['out/a'] },
    { run: 'true', inputs: [{ from: 'two' }] },
    { run: 'true', inputs: [{ from: 0 }, { from: 'folder' }] },
    { run: 'true', inputs: ['same', { from: 1 }] },
    { run: 'true', inputs: [{ from: 3 }] },
  ]);
  expect(await errorsOf(session)).toEqual([
    ...[null, null, null, null],
    'outputs: "*.png" matches no file',
    `outputs: "out/a" leads out of the task's folder through a link`,
    'inputs: task 0 (two) and task 1 (two) both give "same"',
    'inputs: task 0 (two) and task 2 (folder) both give "same"',
    'inputs: the submitter and task 1 (two) both give "same"',
    'inputs: task 3 has no outputs to take',
  ]);
  expect((await collect(session.outputs())).map(({ task }) => task)).toEqual([0, 1, 2]);
});

test('bad inputs fail the call, and the session goes on', async () => {
  const session = await client.openSession();
  const refusal = (command) =>
    from(scratch(), () => session.submitCommands([{ run: 'true' }, { name: 'me', run: 'true', ...command }])).catch(
      ({ code, message }) => `${code} ${message}`,
    );
  expect(await refusal({ inputs: ['gone'] })).toBe('invalid inputs: "gone" matches no file');
  expect(await refusal({ inputs: ['a/../../b'] })).toMatch(/inputs.0.: "a.*b" leads out of the folder/);
  expect(await refusal({ outputs: ['/tmp/a'] })).toMatch(/outputs.0.: ".tmp.a" leads out of the folder/);
  expect(await refusal({ outputs: ['a'], cwd: '/' })).toMatch(/cwd: a task with inputs or outputs runs in a fresh/);
  expect(await refusal({ inputs: [{ from: 'nobody' }] })).toMatch(/inputs: there is no task "nobody"/);
  expect(await refusal({ inputs: [{ from: 'me' }] })).toMatch(/wait for each other: me -> me/);
  expect((await session.submitCommands([{ run: 'true', inputs: [] }])).ranges).toEqual([{ first: 0, count: 1 }]);
  await session.close();
  expect(await session.wait()).toMatchObject({ state: 'succeeded' });
});

test("an engine that lacks the submitter's folder gives an empty one, and says when that matters", async () => {
  const gone = scratch();
  const session = await client.openSession({ priority: 0 });
  mkdirSync(join(gone, 'here'));
  await from(join(gone, 'here'), () =>
    session.submitCommands([
      { run: 'test -z "$(ls -A)" && touch a && rm a && mkdir b' },
      { run: 'cat data.csv' },
      { argv: ['./job.sh'] },
      { run: 'mkdir d; touch d/made' },
      { run: 'true', cwd: '.' },
      { run: 'while read line; do $line; echo GRIDLOOM_EXIT_STATUS 0; done', persistent: true, stdin: 'touch kept' },
    ]),
  );
  await session.close();
  renameSync(join(gone, 'here'), join(gone, 'there'));
  await session.setPriority(5);
  await session.wait();
  const pointing = (start) => expect.stringMatching(`^${start}.* lacks ${gone}/here: .*inputs.*outputs`);
  expect(await errorsOf(session)).toEqual([
    null,
    pointing('it exited with code 1'),
    pointing('the program ./job.sh was not found'),
    pointing('"d/made" would be lost'),
    `the working directory ${gone}/here does not exist`,
    pointing('"kept" would be lost'),
  ]);
});
