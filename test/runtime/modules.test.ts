/** A module behaves as it does in plain Node, and what one task leaves behind harms no other. */
import { mkdirSync, readFileSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, ROOT, Running, scratch, TestGrid, until } from '@gridloom/harness';
import { collect, describeWith, fileWith, fixture, Ledger, range } from '../support.ts';

let running, grid;
const open = (options, more) =>
  grid.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0, ...options }, ...more });
const run = (session, ...bodies) => session.map(bodies.map((body) => ({ body })));

async function outputOf(session, task, stream = 'stdout') {
  const { body } = await running.rest('GET', `/sessions/${session.id}/logs?task=${task}`);
  return body.items.map((piece) => (piece.stream === stream ? piece.text : '')).join('');
}

function project(files) {
  const folder = realpathSync(scratch());
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

beforeAll(async () => {
  running = await TestGrid.start({ slots: 1 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

describe('a module', () => {
  test('in CommonJS has its hooks, and each file knows where it lies', async () => {
    const folder = project({
      'task.cjs': `#!/usr/bin/env node
        module.exports = (n, { environment }) => [n, environment, __filename, require('./lib/place.js')];
        Object.assign(module.exports, { setup: () => require('fs').readFileSync(__dirname + '/note', 'utf8'), inputSchema: { type: 'number' } });`,
      'lib/place.js': 'module.exports = __dirname',
      note: 'set up',
    });
    const session = await grid.openSession({ module: join(folder, 'task.cjs') });
    expect(await session.map([1])).toEqual([[1, 'set up', join(folder, 'task.cjs'), join(folder, 'lib')]]);
    await expect(session.map(['one'])).rejects.toThrow('inputSchema');
  });

  test('has its static hooks where a class is all of a CommonJS module, in a bundle or a library', async () => {
    const task =
      'class { static setup() { return "set up" } constructor(c) { this.c = c } run() { return this.c.environment } }';
    const folder = project({ 'index.js': `module.exports = ${task}`, 'es.mjs': `export default ${task}` });
    await grid.pushLibrary(folder, { name: 'classy', version: '1' });
    const specs = [{ module: join(folder, 'index.js') }, { libraries: ['classy'] }, { module: join(folder, 'es.mjs') }];
    const values = [];
    for (const spec of specs) values.push(...(await (await grid.openSession(spec)).map([{}])));
    expect(values).toEqual(['set up', 'set up', undefined]);
  });

  test('can be its own worker', async () => {
    const module = fileWith(
      'worker.ts',
      `import { isMainThread, parentPort, Worker } from 'node:worker_threads';
       if (!isMainThread) parentPort!.postMessage(7);
       export default () => new Promise((resolve, reject) => new Worker(new URL(import.meta.url)).on('message', resolve).on('error', reject));`,
    );
    expect(await (await grid.openSession({ module })).map([0])).toEqual([7]);
  });

  test('brings what it loads by a literal name, and says why anything else is missing', async () => {
    const folder = project({
      'task.ts': `
        import { readFileSync } from 'node:fs';
        import { createRequire } from 'node:module';
        const require = createRequire(import.meta.url);
        const early: number = require('./y.json').y;
        export default async (name?: string) => {
          if (name === 'file') return readFileSync(new URL('note', import.meta.url));
          if (name) return import(name);
          return [createRequire(import.meta.url)('./x.cjs'), early, require('pkg'), (await import('./z.mjs')).z, require('os').EOL];
        };`,
      'x.cjs': "/*\nimport.meta */ module.exports = require('module').createRequire(__filename)('./one.json')",
      'one.json': '1',
      'y.json': '{"y": 2}',
      'node_modules/pkg/index.js': 'module.exports = 3',
      'z.mjs': 'export const z = 4',
      note: '',
    });
    const options = { maxRetries: 0, keepHostOnFailure: true };
    const session = await grid.openSession({ module: join(folder, 'task.ts'), options });
    renameSync(folder, join(scratch(), 'not on the engine'));
    expect(await session.map([undefined])).toEqual([[1, 2, 3, 4, '\n']]);
    const errorOf = (input) => session.map([input]).catch(({ result }) => result.error);
    expect(await errorOf('file')).toMatch(/ENOENT.*task\.ts:7.*hint: files are not bundled/s);
    expect(await errorOf('./z.mjs')).toContain('hint: only what is imported or required by a literal name');
  });

  test.each([
    ['task.cjs', "module.exports = require('./fast.node')"],
    ['task.mjs', "import m from 'node:module'; export default m.createRequire(import.meta.url)('./fast.node')"],
  ])('with a native addon is refused with a hint of libraries: %s', async (name, text) => {
    const module = join(project({ [name]: text, 'fast.node': '' }), name);
    await expect(grid.openSession({ module })).rejects.toThrow(/native addon fast\.node.*gridloom library push/);
  });
});

describe('what a task leaves behind', () => {
  test.each([
    ['a rejection', "Promise.reject(new Error('left over'))", 'Error: left over', true],
    ['an exception', "throw new Error('left over')", 'Error: left over', false],
    ['an exit', 'process.exit(3)', 'process.exit(3) was ignored', false],
  ])('fails no other session, and is shown in its own output: %s', async (_, code, shown, keepsHost) => {
    const [first, second] = [await open(), await open()];
    const [pid] = await run(
      first,
      `const timer = setInterval(() => {
         if (globalThis.second !== 'runs') return;
         clearInterval(timer);
         globalThis.second = 'may end';
         console.log('late');
         ${code};
       }, 5);
       return process.pid`,
    );
    const waits = "globalThis.second = 'runs'; while (globalThis.second === 'runs') await sleep(5); return process.pid";
    expect(await run(second, waits)).toEqual([pid]);
    await until(async () => (await outputOf(first, 0, 'stderr')).includes(shown));
    expect([await outputOf(first, 0), await outputOf(second, 0)]).toEqual(['late\n', '']);
    expect((await run(second, 'return process.pid'))[0] === pid).toBe(keepsHost);
  });

  test("names the user's source, and still fails the task itself if that is running", async () => {
    const module = fileWith(
      'leaky.mjs',
      `export default async (waits) => {
         Promise.reject(new Error('unawaited'));
         if (waits) await new Promise(() => undefined);
       }`,
    );
    const session = await grid.openSession({ module, options: { maxRetries: 0 } });
    await session.map([false]);
    await until(async () => /unawaited\n.*leaky\.mjs:2/.test(await outputOf(session, 0, 'stderr')));
    const { result } = await session.map([true]).catch((error) => error);
    expect(result.error).toMatch(/^Error: unawaited\n.*leaky\.mjs:2/);
  });
});

describe("a function's output", () => {
  const child = (line) => `(await load('node:child_process')).execSync(${JSON.stringify(line)}, { stdio: 'inherit' });`;

  test('is whole and in order, however it is written', async () => {
    const session = await open();
    await run(
      session,
      `process.stdout.write('a'); fs.writeFileSync('/dev/stdout', 'b'); console.log('c'); fs.writeSync(1, 'd');
       ${child('echo e > /dev/stdout; echo f > /dev/stderr; seq 100000')} console.log('g')`,
    );
    const numbers = range(100_000).map((n) => `${n + 1}\n`);
    expect((await outputOf(session, 0)) === `abc\nde\n${numbers.join('')}g\n`).toBe(true);
    expect(await outputOf(session, 0, 'stderr')).toBe('f\n');
  });

  test('goes to its own task among many short ones', async () => {
    const session = await open();
    await run(session, ...range(300).map((n) => (n % 100 === 50 ? child(`echo ${n}`) : '')));
    await session.close();
    const { items } = await running.json('results', session.id);
    expect(items.flatMap(({ index, stdout }) => (stdout ? `${index} ${stdout}` : []))).toEqual([
      '50 50\n',
      '150 150\n',
      '250 250\n',
    ]);
  });

  test('is kept to its end when the task exits, which is a failure even with 0', async () => {
    const session = await open();
    const body = "console.log('x'.repeat(3e6)); fs.writeSync(1, 'the end'); process.exit(0)";
    await expect(run(session, body)).rejects.toThrow('its host exited with code 0');
    const { stdout } = await running.cli(['logs', session.id, 0]);
    expect(stdout.slice(-10)).toBe('xx\nthe end');
  });
});

describe("a function's surroundings", () => {
  const WHERE = 'return process.cwd()';

  test("are the session's cwd and env, which no other session shares, nor a chdir", async () => {
    const [cwd, env] = [project({}), { MODE: 'a' }];
    const body = 'return [process.cwd(), process.env.MODE]';
    const session = await open({}, { cwd, env });
    expect(await run(session, "process.chdir('/')", body)).toEqual([undefined, [cwd, 'a']]);
    expect(await run(await open({}, { cwd, env: { MODE: 'b' } }), body)).toEqual([[cwd, 'b']]);
    expect(await run(await open(), body)).toEqual([[process.cwd(), undefined]]);

    await grid.session(session.id).submitCommands([{ run: 'echo $MODE; pwd' }]);
    await until(async () => (await outputOf(session, 2)) === `a\n${cwd}\n`);
  });

  test('follow a folder that was made anew, and fail the session if its cwd is missing', async () => {
    const cwd = project({});
    await run(await open({}, { cwd }), WHERE);
    rmSync(cwd, { recursive: true });
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'note'), 'new');
    expect(await run(await open({}, { cwd }), "return fs.readFileSync('note', 'utf8')")).toEqual(['new']);
    rmSync(cwd, { recursive: true });
    await expect(run(await open({}, { cwd }), WHERE)).rejects.toThrow(`cwd, ${cwd}, is no directory`);
  });

  test("are else the submitter's directory, or an empty one where the engine lacks that", async () => {
    const script = `
      import { connect } from 'gridloom';
      import { rmdirSync } from 'node:fs';
      const grid = await connect();
      process.chdir(${JSON.stringify(project({}))});
      const session = await grid.openSession({ module: new URL('${fixture('script.mjs')}') });
      rmdirSync(process.cwd());
      console.log(JSON.stringify(await session.map([{ body: "return fs.readdirSync('.')" }])));
      await grid.close();`;
    const options = { cwd: ROOT, env: { GRIDLOOM_DATA: running.data } };
    const { stdout } = await new Running(process.execPath, ['--input-type=module', '-e', script], options).ended;
    expect(stdout).toBe('[[]]\n');
  });
});

describe('a hook that never returns', () => {
  const module = fileWith(
    'stuck.mjs',
    `import { appendFileSync } from 'node:fs';
     const stick = (ledger) => { appendFileSync(ledger, process.pid + '\\n'); for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0); };
     export const setup = (ledger) => ledger && stick(ledger);
     export const update = (_, ledger) => stick(ledger);
     export default () => 1;`,
  );

  test('is ended by taskMaxTime', async () => {
    const session = await grid.openSession({ module, init: new Ledger().path, options: { taskMaxTime: '10ms' } });
    await session.submit([1]);
    const attempt = await until(async () => (await collect(session.tasks()))[0].attempts.find(({ error }) => error));
    expect(attempt).toMatchObject({ outcome: 'setup-failed', error: expect.stringContaining('taskMaxTime (10ms)') });
    await session.cancel();
  });

  test('is not mistaken for one that is only slower than a task may be', async () => {
    const slow = fileWith(
      'slow.mjs',
      'export const setup = () => new Promise((end) => setTimeout(end, 2500)); export default () => 1;',
    );
    expect(await (await grid.openSession({ module: slow, options: { taskMaxTime: '1s' } })).map([0])).toEqual([1]);
  });

  test('is named by explain, and ended by a cancel', async () => {
    const ledger = new Ledger();
    const session = await grid.openSession({ module });
    await session.appendState(ledger.path);
    await session.submit([1]);
    await until(
      async () => ledger.lines.length === 1 && /setup|sets? up|setting up/.test((await session.explain()).summary),
    );
    await session.cancel();
    await until(() => !isAlive(Number(ledger.lines[0])));
  });
});

describe('memory', () => {
  const hoard = (mb) => `(globalThis.hoard ??= []).push(Buffer.alloc(${mb} * 2 ** 20, 1));`;
  const recycle = { memory: '200MiB' };

  test('recycles a host after a task with a large result too', async () => {
    const session = await open({ recycle });
    const [[first], second] = await run(
      session,
      `${hoard(200)} return [process.pid, 'x'.repeat(1e5)]`,
      'return process.pid',
    );
    expect(second).not.toBe(first);
  });

  test('is limited though no task is long', async () => {
    const session = await open({ hostMemoryLimit: '128MiB', maxRetries: 3 });
    const leak = `if (globalThis.hoard?.length !== 100) ${hoard(1)} await sleep(1); return globalThis.hoard.length`;
    await run(session, leak);
    await until(async () => (await run(session, ...range(50).map(() => leak))).includes(1), 20_000);
    await session.cancel();
  });

  describeWith('bwrap')('in a sandbox', () => {
    test('recycles a host only once it holds too much', async () => {
      const session = await open({ recycle, sandbox: true });
      const count = 'return (globalThis.count = (globalThis.count ?? 0) + 1)';
      expect(await run(session, count, count, hoard(200) + count, count, count)).toEqual([1, 2, 3, 1, 2]);
    });

    test("a task has the session's env, which is on no command line", async () => {
      const SECRET = 'for the task alone';
      const session = await open({ sandbox: true }, { env: { SECRET } });
      expect(await run(session, 'return process.env.SECRET')).toEqual([SECRET]);
      const [engine] = running.connection.pids.engines;
      const children = readFileSync(`/proc/${engine}/task/${engine}/children`, 'utf8').trim().split(' ');
      const lines = children
        .filter((pid) => isAlive(Number(pid)))
        .map((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8'));
      expect(lines.join()).toContain('bwrap');
      expect(lines.join()).not.toContain(SECRET);
    });
  });
});
