/** What is newer than a release either works with its parts, or says that they are too old. It never gives another answer. */
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { cleanUp, until } from '@gridloom/harness';
import { fileWith, fixture } from '../support.ts';
import { releases, today } from './version.ts';

const session = (spec) => fileWith('session.json', spec);

/** Each gives the arguments of `run` or `submit`, and what the tasks must print. */
const NEWER = {
  "a session's env": () => [[session({ env: { A: 'b' }, tasks: [{ run: 'echo $A' }] })], 'b\n'],
  "a session's cwd": () => [[session({ cwd: '/usr', tasks: [{ run: 'pwd' }] })], '/usr\n'],
  '--env': () => [['--env', 'A=b', fileWith('tasks.txt', 'echo $A')], 'b\n'],
  inputs: () => [[session({ tasks: [{ run: 'ls', inputs: ['LICENSE'] }] })], 'LICENSE\n'],
  maxOutput: () => [[session({ options: { maxOutput: '2GiB' }, tasks: [{ run: 'echo kept' }] })], 'kept\n'],
};

const LARGE = { stdin: 'seq 500000\n' };
const isWhole = (stdout) => stdout.length === 3_388_895 && stdout.endsWith('\n499999\n500000\n');

async function mapSet(grid, options) {
  try {
    const session = await grid.openSession({ module: 'task.mjs', options });
    return await session.map([{ types: [new Set()] }]);
  } catch (error) {
    return error.message;
  }
}

async function mapReferring(grid) {
  const session = await grid.openSession({ module: 'task.mjs', options: { values: 'json' } });
  await session.map([{ value: 7 }]);
  return session.submit([{ value: session.resultOf(0) }]).then(
    () => session.close().then(() => session.id),
    (error) => error.message,
  );
}

// Later releases have all of these.
describe.each(releases.slice(0, 1))("today's SDK and command line, and $name", (release) => {
  describe('with its grid', () => {
    let grid;
    beforeAll(async () => {
      const old = await release.up();
      grid = today.at(old);
      await old.addEngine('old');
      await grid.addEngine('new', { pool: 'new' });
    });
    afterAll(cleanUp);

    test.each(Object.keys(NEWER))('%s is refused, and no session is left', async (name) => {
      const { code, stderr } = await grid.cli(['run', '--name', 'refused', ...NEWER[name]()[0]]);
      expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining('too old') });
      expect((await grid.json('sessions')).items).not.toContainEqual(expect.objectContaining({ name: 'refused' }));
    });

    test("a job's postscript is refused", async () => {
      const job = fileWith('job.alf', 'Job -whendone {echo done} -subtasks { Task a -cmds { RemoteCmd {true} } }');
      expect(await grid.cli(['run', job])).toMatchObject({ code: 2, stderr: expect.stringContaining('too old') });
    });

    test('whole values are refused, and JSON works', async () => {
      expect(await today.program({ data: grid.data }, mapSet, {})).toMatch(/too old.*values: 'json'/);
      expect(await today.program({ data: grid.data }, mapSet, { values: 'json' })).toEqual([['Object']]);
    });

    test("references are refused, and today's engine loses no subtask that was not awaited", async () => {
      expect(await today.program({ data: grid.data }, mapReferring)).toMatch(/too old for references/);
      const module = fixture('refer.mjs').pathname;
      const run = async (grid, module) => {
        const session = await grid.openSession({ module, pool: 'new', options: { values: 'json', maxRetries: 0 } });
        const bodies = [
          'return context.resultOf(2)',
          'await context.submit([context.resultOf(0)])',
          'context.submit([5])',
        ];
        await session.submit(bodies.map((body) => ({ body })));
        await session.close();
        const results = [];
        for await (const { index, value, error } of session.results()) results[index] = error ?? value;
        return results;
      };
      const tooOld = expect.stringContaining('too old for references');
      expect(await today.program({ data: grid.data }, run, module)).toEqual([tooOld, tooOld, null, 5]);
    });

    test.each(['default', 'new'])(
      'large output in the pool %s is whole, or the run fails and says so',
      async (pool) => {
        const { code, stdout, stderr } = await grid.cli(['run', '--pool', pool, '-'], LARGE);
        if (isWhole(stdout)) expect(code).toBe(0);
        else expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/not whole.*too old/) });
      },
    );

    test('the commands that look and steer work', async () => {
      const id = (await grid.cli(['submit', '-'], { stdin: 'echo fine\nexit 3\n' })).stdout.trim();
      expect(await grid.cli(['wait', id])).toMatchObject({ code: 1 });
      for (const command of ['status', 'tasks', 'explain', 'retry']) await grid.json(command, id);
      expect(await grid.cli(['logs', id, 0])).toMatchObject({ code: 0, stdout: 'fine\n' });
      expect((await grid.json('results', id)).items[0]).toMatchObject({ stdout: 'fine\n' });
    });
  });

  describe("with today's grid and its engine", () => {
    let grid;
    beforeAll(async () => {
      grid = await today.up();
      await release.at(grid).addEngine('old', { slots: 2 });
    });
    afterAll(cleanUp);

    test('JSON values work', async () => {
      expect(await today.program({ data: grid.data }, mapSet, { values: 'json' })).toEqual([['Object']]);
    });

    test('output that the engine has cut fails the run, which says so', async () => {
      const { code, stderr } = await grid.cli(['run', '-'], LARGE);
      expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(/not whole.*too old/) });
    });

    test("what it lacks waits, explain says why, and today's engine then does it right", async () => {
      const submitSet = async (grid) => {
        const session = await grid.openSession({ module: 'task.mjs' });
        await session.submit([{ types: [new Set()] }]);
        await session.close();
        return session.id;
      };
      const expected = new Map([[await today.program({ data: grid.data }, submitSet), '["Set"]\n']]);
      for (const [args, stdout] of Object.values(NEWER).map((make) => make()))
        expected.set((await grid.cli(['submit', ...args])).stdout.trim(), stdout);
      for (const id of expected.keys()) {
        await until(async () =>
          JSON.stringify((await grid.rest('GET', `/sessions/${id}/explain`)).body).includes('too old'),
        );
        expect((await grid.rest('GET', `/sessions/${id}/tasks`)).body.items).toMatchObject([{ attempts: [] }]);
      }
      const referring = await today.program({ data: grid.data }, mapReferring);
      await until(async () => (await grid.json('explain', referring, 1)).summary.includes('too old for references'));
      expected.set(referring, '7\n7\n');
      await grid.addEngine('new');
      for (const [id, stdout] of expected) {
        expect(await grid.cli(['wait', id])).toMatchObject({ code: 0 });
        expect(await grid.cli(['results', id])).toMatchObject({ stdout });
      }
    });
  });

  describe("with today's grid and engine", () => {
    let grid;
    beforeAll(async () => {
      grid = await today.up();
      await grid.addEngine('new');
    });
    afterAll(cleanUp);

    test('its own clients are not given nothing in place of what they cannot read', async () => {
      const open = async (grid) => {
        const session = await grid.openSession({ module: 'task.mjs' });
        await session.map([{ value: new Set([1]) }]);
        await session.close();
        return session.id;
      };
      const read = async (grid, id) =>
        grid
          .session(id)
          .results()
          .next()
          .catch(({ message }) => message);
      const id = await today.program({ data: grid.data }, open);
      expect(await release.program({ data: grid.data }, read, id)).toMatch(/too old/);
      expect(await release.at(grid).cli(['results', id])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('too old'),
      });
    });

    test("its command line gets the whole output of today's engine", async () => {
      const { code, stdout } = await release.at(grid).cli(['run', '-'], LARGE);
      expect([code, isWhole(stdout)]).toEqual([0, true]);
    });
  });
});
