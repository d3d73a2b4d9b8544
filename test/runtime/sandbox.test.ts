import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, scratch, TestGrid, until } from '@gridloom/harness';
import { describeWith, fileWith, fixture } from '../support.ts';

describeWith('bwrap')('the sandbox', () => {
  let running, grid, server;

  beforeAll(async () => {
    running = await TestGrid.start({ env: { A_SECRET: 'of the engine' } });
    grid = await connect({ data: running.data });
    server = createServer((socket) => socket.end('hello'));
    await once(server.listen(0, '127.0.0.1'), 'listening');
  });
  afterAll(async () => {
    server?.close();
    await grid?.close();
    await cleanUp();
  });

  const open = (sandbox, more) =>
    grid.openSession({ module: fixture('script.mjs'), options: { sandbox, maxRetries: 0 }, ...more });

  test('keeps a task from the file, the server, the program and the variables that an ordinary one reaches', async () => {
    const [file, folder] = [fileWith('note', 'hello'), scratch()];
    const program = join(folder, 'program');
    writeFileSync(program, '#!/bin/sh\nprintf hello', { mode: 0o755 });
    const attempts = [
      `return fs.readFileSync('${file}', 'utf8')`,
      `fs.writeFileSync('${folder}/' + context.session, ''); return 'hello'`,
      `return String(await (await load('node:net')).connect(${server.address().port}, '127.0.0.1').toArray())`,
      `return String((await load('node:child_process')).execFileSync('${program}'))`,
      `return String((await load('node:child_process')).execFileSync(process.execPath, ['-e', 'process.stdout.write("hello")'], { stdio: 'pipe' }))`,
      `return process.env.A_SECRET ? 'hello' : 'unset'`,
    ];
    const inputs = attempts.map((text) => ({ body: `try { ${text} } catch (error) { return error.code }` }));
    const [plain, sandboxed] = [await open(false), await open(true)];
    expect(await plain.map(inputs)).toEqual(attempts.map(() => 'hello'));
    expect(await sandboxed.map(inputs)).toEqual(['ENOENT', 'ENOENT', 'ECONNREFUSED', 'EPERM', 'EPERM', 'unset']);
    expect([plain, sandboxed].map(({ id }) => existsSync(join(folder, id)))).toEqual([true, false]);
  });

  test('shows a task its library and its data to read, and no data of the task before it', async () => {
    const library = scratch();
    writeFileSync(join(library, 'index.js'), 'exports.answer = 42');
    await grid.pushLibrary(library, { name: 'answers', version: '1' });
    const id = await grid.upload(Buffer.from('data'));
    const session = await open(true, { libraries: ['answers'], options: { sandbox: true, maxActive: 1 } });
    const body = `
      const { path, read } = context.data(input.id);
      await context.checkpoint(input);
      const written = await fs.promises.writeFile(path, 'x').catch((error) => error.code);
      return { path, written, text: String(await read()), answer: (await load('answers')).answer, big: input.big + input.big };`;
    const [first] = await session.map([{ body, id, big: 'x'.repeat(100_000) }]);
    expect({ ...first, big: first.big.length }).toMatchObject({
      written: expect.stringMatching(/EROFS|EACCES/),
      text: 'data',
      answer: 42,
      big: 200_000,
    });
    expect(await session.map([{ body: `return fs.existsSync('${first.path}')` }])).toEqual([false]);
  });

  test('is never weakened: an engine without it gets no such task, whatever it claims, and commands are refused', async () => {
    await running.addEngine('bare', { pool: 'bare', env: { PATH: scratch() }, properties: { sandbox: true } });
    const session = await open(true, { pool: 'bare' });
    const mapping = session.map([{ body: 'return 1' }]);
    await until(async () => (await session.explain()).summary.includes('1 fails `sandbox == true`'));
    await expect(session.submitCommands([{ run: 'true' }])).rejects.toThrow('a session in a sandbox takes no commands');

    const refused = expect(mapping).rejects.toThrow('this engine cannot enforce a sandbox');
    await running.rest('PATCH', '/engines/bare', { properties: { sandbox: true } });
    await refused;
  });
});
