/** The Python packages as users get them. */
import { chownSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { cleanUp, processesMarked, ROOT, Running, scratch, TestGrid, until, untilItSays } from '@gridloom/harness';
import { prepared } from '../setup/prepared.ts';
import { expectPytestToPass } from './support.ts';

const NOBODY = 65_534;
const binOf = (name) => join(prepared('GRIDLOOM_TEST_PYTHONS').folder, name, 'bin');

const firstScreen = readFileSync(join(ROOT, 'README.md'), 'utf8').split('\n').slice(0, 40).join('\n');
const [, EXAMPLE, PRINTED] = /^```python\n(.*?)^```.*?^```text\n(.*?)^```/ms.exec(firstScreen);

afterEach(cleanUp);

/** A folder of a user's own, with a PATH that has all of the system's programs but Node. */
function user(install, ordinary, variables = {}) {
  const [cwd, system, temporary] = [scratch(), scratch(), scratch()];
  for (const name of readdirSync('/usr/bin'))
    if (!/^(node|npm|npx|gridloom)/.test(name)) symlinkSync(join('/usr/bin', name), join(system, name));
  const account = ordinary && process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (account.uid) for (const folder of [cwd, system, temporary]) chownSync(folder, NOBODY, NOBODY);
  const env = { PATH: `${binOf(install)}:${system}`, HOME: cwd, XDG_DATA_HOME: cwd, TMPDIR: temporary, ...variables };
  const start = (script) => new Running('/bin/sh', ['-ec', `! command -v node; ${script}`], { cwd, env, ...account });
  writeFileSync(join(cwd, 'example.py'), EXAMPLE);
  return { start, temporary, left: () => processesMarked(`HOME=${cwd}`) };
}

test.each([false, true])("the wheels run the README's example and the command; ordinary: %s", async (ordinary) => {
  const { start, temporary, left } = user('wheels', ordinary);
  expect(await start('python example.py').ended).toEqual({ code: 0, stdout: PRINTED, stderr: '' });
  expect([left(), readdirSync(temporary)]).toEqual([[], []]);

  await untilItSays(start('exec gridloom up --port 0 --slots 2'), 'The grid is ready');
  const { code, stdout } = await start('python example.py; echo echo shell | gridloom run -; gridloom sessions --json')
    .ended;
  expect([code, stdout]).toEqual([0, expect.stringContaining(`${PRINTED}shell\n`)]);
  expect(JSON.parse(stdout.slice(stdout.indexOf('shell\n') + 6)).items).toHaveLength(2);
});

test('a temporary grid goes when its program is killed', async () => {
  const { start, temporary, left } = user('wheels', false);
  const script = 'import gridloom, os; gridloom.Executor().submit(int).result(); os.kill(os.getpid(), 9)';
  await start(`exec python -c '${script}'`).ended;
  await until(() => left().length === 0);
  expect(readdirSync(temporary)).toEqual([]);
});

test('from a git URL, on Python 3.13, the SDK says what a temporary grid needs, and uses a grid that is up', async () => {
  const { stderr } = await user('git', false).start('python example.py').ended;
  expect(stderr).toContain('install the wheel gridloom_grid');
  const { data } = await TestGrid.start();
  const ended = await user('git', false, { GRIDLOOM_DATA: data }).start('python example.py').ended;
  expect(ended).toEqual({ code: 0, stdout: PRINTED, stderr: '' });
});

test('from its folder, the SDK passes its tests on Python 3.10 with the oldest gRPC, protobuf and cloudpickle', () =>
  expectPytestToPass(['test_executor.py'], join(binOf('oldest'), 'python')));
