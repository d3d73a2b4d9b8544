/** Work must not run too soon, nor a session succeed, because a person has retried or skipped some of it. */
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, fixture, Gate, Ledger } from '../support.ts';

let grid;
let client;

beforeAll(async () => {
  grid = await TestGrid.start({ slots: 12 });
  client = await connect({ data: grid.data });
});
afterAll(async () => {
  await client.close();
  await cleanUp();
});

const states = async (session) => (await collect(session.tasks())).map(({ state }) => state);
const noting = (ledger) => (word) => `echo ${word} >> ${ledger.path}`;

async function submit(file) {
  const { status, body } = await grid.rest('POST', '/sessions', file);
  if (status !== 201) throw new Error(JSON.stringify(body));
  return client.session(body.id);
}

describe('after a check has failed', () => {
  async function failedCheck() {
    const [mended, ledger] = [new Gate(), new Ledger()];
    const note = noting(ledger);
    const lines = [`sleep 0.2; ${note('tried')}; test -e ${mended.path}`, '#DISBATCH BARRIER CHECK', note('published')];
    const session = client.session((await grid.json('submit', fileWith('tasks.txt', lines.join('\n')))).id);
    expect((await session.wait()).state).toBe('failed');
    return { session, mended, ledger };
  }

  test.concurrent('a retry makes the check again', async () => {
    const { session, ledger } = await failedCheck();
    await grid.json('retry', session.id);
    expect([(await session.wait()).state, ledger.lines]).toEqual(['failed', ['tried', 'tried']]);
    await session.retry(2);
    expect([(await session.wait()).state, ledger.lines]).toEqual(['failed', ['tried', 'tried']]);
  });

  test.concurrent.each([
    ['retry', ['tried', 'tried', 'published', 'dependent']],
    ['skip', ['tried', 'published', 'dependent']],
  ])('a %s of the one task brings back the rest, before any session that waits for it', async (action, expected) => {
    const { session, mended, ledger } = await failedCheck();
    const dependent = await submit({ after: [session.id], tasks: [{ run: noting(ledger)('dependent') }] });
    mended.open();
    await session[action](0);
    await until(async () => (await dependent.status()).state === 'succeeded');
    expect([(await session.status()).state, ledger.lines]).toEqual(['succeeded', expected]);
  });
});

test.concurrent('a cancelled session does not succeed because one of its tasks is retried', async () => {
  const gate = new Gate();
  const session = await submit({ options: { maxActive: 1 }, tasks: [{ run: gate.wait, repeat: 3 }] });
  await session.cancel();
  await session.wait();
  gate.open();
  await session.retry(0);
  expect([(await session.wait()).state, await states(session)]).toEqual([
    'cancelled',
    ['succeeded', 'cancelled', 'cancelled'],
  ]);
  await session.retry();
  expect((await session.wait()).state).toBe('succeeded');
});

test.concurrent('a retry takes back what failed only because its task did, however much that is', async () => {
  const mended = new Gate();
  const session = await submit({
    options: { failOnDependencyFailure: true },
    tasks: [
      { name: 'a', run: `test -e ${mended.path}` },
      { name: 'b', run: 'false' },
      { name: 'both', run: 'true', after: ['a', 'b'] },
      { name: 'many', run: 'true', after: ['a', 'last'], repeat: 12_000 },
      { name: 'last', run: 'true', after: ['a'], require: [{ property: 'name', op: 'equal', value: 'none' }] },
    ],
  });
  expect((await session.wait()).counts.failed).toBe(12_004);
  mended.open();
  await session.retry(0);
  await until(async () => (await session.status()).counts.succeeded === 1);
  expect((await session.status()).counts).toMatchObject({ failed: 2, waiting: 12_001 });
  await session.cancel();
});

test.concurrent('a retry waits for the cleanup of its task, which then runs again', async () => {
  const [gate, ledger] = [new Gate(), new Ledger()];
  const note = noting(ledger);
  const session = await submit({
    tasks: [
      {
        run: `${note('task')}; test -e ${gate.path}`,
        cleanup: [`${note('cleaning')}; ${gate.wait}; ${note('clean')}`],
      },
    ],
  });
  await until(() => ledger.lines.includes('cleaning'));
  const retried = session.retry(0);
  await session.explain();
  gate.open();
  await retried;
  expect((await session.wait()).state).toBe('succeeded');
  expect(ledger.lines).toEqual(['task', 'cleaning', 'clean', 'task', 'cleaning', 'clean']);
});

test.concurrent('a barrier waits for the subtasks of the tasks before it, and a check judges them', async () => {
  const ledger = new Ledger();
  const note = (word) => `fs.appendFileSync('${ledger.path}', '${word}\\n');`;
  const adding = (body) => `await context.submit([{ body: ${JSON.stringify(body)} }]);`;
  const session = await client.openSession({
    module: fixture('script.mjs'),
    options: { startWhenClosed: true, maxRetries: 0 },
  });
  await session.submit([{ body: adding(adding(`await sleep(200); ${note('grandchild')}`)) }]);
  await session.barrier({ check: true });
  await session.submit([{ body: note('second') + adding('throw new Error("no")') }]);
  await session.barrier({ check: true });
  await session.submit([{ body: note('third') }]);
  await session.close();
  expect(await session.wait()).toMatchObject({
    state: 'failed',
    error: 'task 7 did not succeed before the barrier at 3',
  });
  expect(ledger.lines).toEqual(['grandchild', 'second']);
});

test.concurrent('a session with no tasks does not succeed before the one that it waits for', async () => {
  const gate = new Gate();
  const first = await submit({ tasks: [{ run: `${gate.wait}; false` }] });
  const empty = await submit({ after: [first.id], tasks: [] });
  expect((await empty.explain()).summary).toContain(`waits for another session, ${first.id}`);
  gate.open();
  expect((await empty.wait()).state).toBe('error-wait');
  await empty.cancel();
});

test.concurrent("a task's own retryOnExitCodes gives it three retries, unless maxRetries says otherwise", async () => {
  const tasks = [{ run: 'exit 7' }, { run: 'exit 8' }, { run: 'exit 7', maxRetries: 1 }].map((task) => ({
    ...task,
    retryOnExitCodes: [7],
  }));
  const runs = async (options) => {
    const session = await submit({ options, tasks });
    await session.wait();
    return (await collect(session.tasks())).map(({ attempts }) => attempts.length);
  };
  expect(await Promise.all([runs({}), runs({ maxRetries: 0 })])).toEqual([
    [4, 1, 2],
    [1, 1, 2],
  ]);
});

test.concurrent('a cleanup runs though its session has stopped, and its own failure stops nothing', async () => {
  const stopped = await submit({
    options: { onFailure: 'stop', maxActive: 1 },
    tasks: [{ run: 'false', cleanup: ['true'] }, { run: 'true' }],
  });
  const going = await submit({
    options: { onFailure: 'cancel', maxActive: 1 },
    tasks: [
      { name: 'a', run: 'true', cleanup: ['false'] },
      { run: 'true', after: ['a'] },
    ],
  });
  await Promise.all([stopped.wait(), going.wait()]);
  expect([await states(stopped), await states(going)]).toEqual([
    ['failed', 'succeeded', 'waiting'],
    ['succeeded', 'failed', 'succeeded'],
  ]);
});
