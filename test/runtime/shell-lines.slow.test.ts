/** Generated task lines on a real grid, against bash itself. `SEED` gives others. */
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, Running, scratch, TestGrid } from '@gridloom/harness';
import { bytesOf, digest, onLinux, program, sshEnvironment, submitTo, withPython } from './command-support.ts';
import { range } from '../support.ts';
import { shellLines } from './shell-lines.ts';

onLinux('200 generated lines give the bytes, files and exit codes of bash -c', () => {
  const cwd = scratch();
  const env = sshEnvironment();
  const starters = scratch();
  const generated = shellLines(Number(process.env.SEED ?? 1), 200).map(
    (line, at) => `read -r starter < /proc/$PPID/comm; echo $starter > ${starters}/${at}; ${line}`,
  );
  const takeFiles = () =>
    readdirSync(cwd)
      .filter((name) => name.startsWith('out-'))
      .map((name) => {
        const content = digest(readFileSync(join(cwd, name)));
        rmSync(join(cwd, name));
        return [name, content];
      });
  const startedBy = (name) =>
    range(200).filter((at) => readFileSync(`${starters}/${at}`, 'utf8') === `${name}\n`).length;
  let running, grid, expected;

  afterAll(async () => {
    await grid?.close();
    await cleanUp();
  });

  beforeAll(async () => {
    running = await TestGrid.start({ env });
    grid = await connect({ data: running.data });
    program('echo "$# $1"', cwd, 'no-first-line');
    writeFileSync(join(cwd, 'not-runnable'), '');
    const kept = scratch();
    const script = `n=0; while IFS= read -r line; do
      { { env SHLVL=0 /bin/bash --norc -c "$line" </dev/null 2>&3 3>&-; echo $? > ${kept}/$n.code; } | cat > ${kept}/$n.out; } 3>&1 |
        cat > ${kept}/$n.err
      n=$((n + 1))
    done`;
    await new Running('bash', ['--norc', '-c', script], { cwd, env, stdin: `${generated.join('\n')}\n` }).ended;
    const read = (name) => readFileSync(join(kept, name));
    const outcomes = generated.map((line, at) => ({
      line,
      exitCode: Number(read(`${at}.code`)),
      stdout: digest(read(`${at}.out`)),
      stderr: digest(read(`${at}.err`)),
    }));
    expected = { outcomes, files: takeFiles() };
  });

  async function check(tasks, spec) {
    const session = await submitTo(grid, tasks, { cwd, ...spec });
    await session.wait();
    const items = (await running.json('results', session.id)).items.filter(({ name }) => name === 'line');
    const outcomes = items.map((item, at) => ({
      line: generated[at],
      exitCode: item.exitCode,
      stdout: digest(bytesOf(item, 'stdout')),
      stderr: digest(bytesOf(item, 'stderr')),
    }));
    expect({ outcomes, files: takeFiles() }).toEqual(expected);
  }

  test('when the engine starts them', async () => {
    await running.addEngine('plain', { pool: 'plain', slots: 4, env: { ...env, GRIDLOOM_LAUNCHER_PYTHON: '' } });
    await check(
      generated.map((run) => ({ name: 'line', run })),
      { pool: 'plain' },
    );
    expect(startedBy('node')).toBe(200);
  });

  withPython('with Python', () => {
    test('when a launcher starts them', async () => {
      // It is used after a command that was short, which on a busy machine not even `true` always is.
      const tasks = generated.flatMap((run) => [{ run: 'true' }, { name: 'line', run }]);
      await check(tasks, { options: { maxActive: 1 } });
      expect(startedBy('python3')).toBeGreaterThan(150);
    });
  });
});
