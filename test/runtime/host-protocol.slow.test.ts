import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, gridloom, PYTHON, ROOT, Running, scratch, TestGrid } from '@gridloom/harness';
import { collect, fixture } from '../support.ts';

const EXAMPLE = join(ROOT, 'examples/cpp-host');
const built = scratch();
const [conformance, pricer] = ['conformance', 'pricer'].map((name) => join(built, name));
const python = [PYTHON, fileURLToPath(fixture('conformance.py'))];

async function succeed(program, args, options) {
  const { code, stdout, stderr } = await new Running(program, args, options).ended;
  if (code !== 0) throw new Error(stderr);
  return stdout;
}

beforeAll(async () => {
  for (const name of ['conformance', 'pricer'])
    await succeed('g++', ['-std=c++17', '-Wall', '-Werror', '-pthread', `${name}.cpp`, '-o', join(built, name)], {
      cwd: EXAMPLE,
    });
});
afterAll(cleanUp);

async function check(...args) {
  const { code, stdout } = await gridloom(['check-host', '--timeout', '60s', ...args]).ended;
  const lines = stdout.trimEnd().split('\n');
  return { code, checks: lines.length, failed: lines.filter((line) => !line.startsWith('ok')) };
}

test.each([
  ['Node', ['--path', fileURLToPath(fixture('conformance.mjs')), '--', 'node', join(ROOT, 'dist/lib/host.mjs')]],
  ['Python', ['--', ...python]],
  ['C++', ['--', conformance]],
])('the %s host conforms', async (_, args) => {
  expect(await check(...args)).toEqual({ code: 0, checks: 22, failed: [] });
});

test('the suite finds a host that buffers results, hoards output and does not wait for a checkpoint', async () => {
  const { code, failed } = await check('--', ...python, 'buffers', 'hoards', 'hurries');
  expect(code).toBe(1);
  for (const name of ['a crash loses no earlier', "a task's output comes before", 'a checkpoint returns only'])
    expect(failed).toContainEqual(expect.stringContaining(name));
});

test('a program that is no host fails every check, and one that is not there is refused', async () => {
  expect(await check('--', 'true')).toMatchObject({ code: 1, failed: { length: 22 } });
  expect(await gridloom(['check-host', 'no-such-host']).ended).toMatchObject({
    code: 2,
    stderr: 'gridloom: no-such-host: it is no program\n',
  });
});

describe('on a grid', () => {
  let local, grid;
  beforeAll(async () => {
    local = await TestGrid.start();
    grid = await connect({ data: local.data });
  });
  afterAll(() => grid.close());

  test.each([
    ['TypeScript', process.execPath, 'main.mjs'],
    ['Python', PYTHON, 'main.py'],
  ])('the %s SDK calls the C++ host', async (_, program, script) => {
    const printed = await succeed(program, [join(EXAMPLE, script), pricer], { env: { GRIDLOOM_DATA: local.data } });
    expect(printed).toBe('16.6994\n10.4506\n6.0401\n');
  });

  test('a library carries a host, which runs in the sandbox too', async () => {
    const library = scratch();
    mkdirSync(join(library, 'bin'));
    copyFileSync(pricer, join(library, 'bin/pricer'));
    await grid.pushLibrary(library, { name: 'pricer', version: '1' });
    for (const sandbox of [false, true]) {
      const init = { spot: 100, rate: 0.05, volatility: 0.2 };
      const session = await grid.openSession({ host: ['pricer'], libraries: ['pricer'], init, options: { sandbox } });
      expect(await session.map([{ strike: 100, years: 1 }])).toEqual([expect.closeTo(10.4506, 4)]);
      await expect(session.map([{ strike: 100, years: 0 }])).rejects.toThrow('the option has expired');
      await expect(session.map([{ strike: -1, years: 1 }])).rejects.toThrow('NaN');
    }
  });

  test('its crashes, checkpoints, subtasks, references and output work as those of any host', async () => {
    const session = await grid.openSession({ host: [conformance], options: { maxRetries: 0 } });
    await session.submit([
      { do: 'crash' },
      { do: 'checkpoint', value: { do: 'echo' } },
      { do: 'print', text: 'hello' },
      { do: 'echo', value: 'x'.repeat(100_000) },
      { do: 'echo', value: [session.resultOf(3)] },
      { do: 'submit', value: [{ do: 'echo', value: 7 }] },
    ]);
    await session.close();
    const results = (await collect(session.results())).sort((a, b) => a.index - b.index);
    expect(results[0].error).toContain('exited with code 3');
    const large = 'x'.repeat(100_000);
    expect(results.slice(1).map(({ value }) => value)).toEqual(['saved', null, large, [large], [6], 7]);
    expect((await local.cli(['logs', session.id, 2])).stdout).toContain('hello\n');
  });

  test('a host that no engine has fails its session, and is named', async () => {
    const session = await grid.openSession({ host: ['no-such-host'] });
    await expect(session.map([1])).rejects.toThrow('the host "no-such-host" is no program on this engine');
  });
});
