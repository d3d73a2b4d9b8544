/** A release's SDK, command line, engine, broker and manager, each beside today's. */
import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, freePort, scratch, until, untilItSays } from '@gridloom/harness';
import { EmbeddedPostgres } from '@gridloom/postgres';
import { fileWith, Ledger, range } from '../support.ts';
import { releases, today } from './version.ts';

/** A program that was written against the first release. */
async function useSdk(grid, pool) {
  const data = { curves: await grid.upload(Buffer.from('a curve')) };
  const session = await grid.openSession({ module: 'task.mjs', pool, init: NaN, data, options: { maxRetries: 1 } });
  await session.appendState(new Date(0));
  const [bytes, large, nothing] = await session.map([Buffer.of(0, 255), { bytes: 300_000 }, undefined]);
  const seen = {
    bytes: [bytes.toString('hex'), large.equals(Buffer.alloc(300_000, 0xfe)), nothing === undefined],
    many: (await session.map(Array.from({ length: 2000 }, (_, n) => n))).every((value, n) => value === n),
    values: await session.map([
      { beyondJson: true },
      { types: [NaN, new Date(0), new Set()] },
      { data: 'curves' },
      { environment: true },
      { fails: 1, checkpoint: { fails: 1, value: 'resumed' } },
    ]),
    error: await session.map([{ fails: 2 }]).catch(({ name, message }) => `${name}: ${message}`),
  };
  await session.submit([{ subtasks: [1, 2] }]);
  await session.submitCommands([{ run: 'exit 0' }]);
  await session.close();
  const { state, counts } = await session.wait();
  await grid.pushLibrary('pricing', { name: pool, version: '1' });
  const priced = await (await grid.openSession({ pool, libraries: [pool] })).map([5]);
  return { ...seen, state, counts, priced };
}

const SDK_SEES = {
  bytes: ['00ff', true, true],
  many: true,
  values: [
    { nan: null, date: '1970-01-01T00:00:00.000Z', set: {}, list: [null] },
    ['Null', 'String', 'Object'],
    'a curve',
    { init: null, updates: ['1970-01-01T00:00:00.000Z'] },
    'resumed',
  ],
  error: expect.stringMatching(/^TaskError: .*RangeError: no luck/s),
  state: 'failed',
  counts: expect.objectContaining({ total: 2013, succeeded: 2012, failed: 1 }),
  priced: [15],
};

const FILES = {
  'tasks.txt': ['echo one\n#DISBATCH BARRIER\n#DISBATCH REPEAT 2 echo $DISBATCH_REPEAT_INDEX\n', 'one\n0\n1\n'],
  'job.alf': [
    'Job -title j -subtasks { Task a -subtasks { Task b -cmds { RemoteCmd {echo b} } } -cmds { RemoteCmd {echo a} } }',
    'b\na\n',
  ],
  'session.yaml': ['tasks: [{run: echo $A; pwd; cat, env: {A: b}, cwd: /usr, stdin: fed}]', 'b\n/usr\nfed'],
};

describe.each(releases)('$name', (release) => {
  describe("with today's grid", () => {
    let grid;
    beforeAll(async () => {
      grid = await today.up();
      await grid.addEngine('new', { slots: 2, pool: 'new' });
      await release.at(grid).addEngine('old', { slots: 2, pool: 'old' });
    });
    afterAll(cleanUp);

    test.each(['new', 'old'])('its SDK sees what it always did, on the %s engine', async (pool) => {
      expect(await release.program({ data: grid.data }, useSdk, pool)).toEqual(SDK_SEES);
    });

    test.each([
      ['its', 'new'],
      ['its', 'old'],
      ["today's", 'old'],
    ])('%s command line runs each kind of file on the %s engine', async (whose, pool) => {
      const client = (whose === 'its' ? release : today).at(grid);
      for (const [name, [text, stdout]] of Object.entries(FILES))
        expect(await client.cli(['run', '--pool', pool, fileWith(name, text)])).toMatchObject({ code: 0, stdout });
    });

    test('its command line looks and steers', async () => {
      const old = release.at(grid);
      const tasks = [
        { name: 'bad', run: 'seq 20000; echo why >&2; exit 3' },
        { run: 'echo later', after: ['bad'] },
      ];
      const id = (await old.cli(['submit', fileWith('session.json', { pool: 'new', tasks })])).stdout.trim();
      const stdout = range(20_000).reduce((text, n) => `${text}${n + 1}\n`, '');
      expect(await old.cli(['wait', id])).toMatchObject({ code: 1 });
      expect(await old.json('status', id)).toMatchObject({ state: 'error-wait' });
      expect(await old.cli(['logs', id, 'bad'])).toMatchObject({ code: 0, stdout, stderr: 'why\n' });
      for (const args of [
        ['explain', id],
        ['tasks', id],
        ['pause', id],
        ['resume', id],
        ['skip', id, 'bad'],
        ['wait', id],
        ['sessions'],
        ['engines'],
        ['pool', 'set', 'new', 'policy=serial'],
        ['token', 'create', 'ann'],
        ['audit'],
      ])
        await old.json(...args);
      expect((await old.json('results', id)).items).toMatchObject([{ state: 'skipped' }, { stdout: 'later\n' }]);
      await old.json('delete', id);
      expect(await old.cli(['status', id])).toMatchObject({ code: 2 });
    });
  });

  describe('in a rolling upgrade', () => {
    const token = randomBytes(16).toString('hex');
    let postgres, grid;
    afterAll(async () => {
      await grid?.close();
      await cleanUp();
      await postgres?.stop();
    });

    const start = async (version, ...args) => {
      const running = version.start(args, { env: { GRIDLOOM_TOKEN: token, DATABASE_URL: postgres.url } });
      if (args[0] === 'migrate') expect(await running.ended).toMatchObject({ code: 0 });
      else await untilItSays(running, ' is ready');
      return running;
    };
    const addresses = async () => ({ rest: await freePort(), login: await freePort(), grpc: await freePort() });

    test("its broker and manager work beside today's on the migrated database, and hand over with no loss", async () => {
      postgres = new EmbeddedPostgres(scratch(), token);
      await postgres.start();
      const ports = new Map([
        [release, await addresses()],
        [today, await addresses()],
      ]);
      const at = (version, port = 'grpc') => `127.0.0.1:${ports.get(version)[port]}`;
      const services = async (version) => {
        const { rest, login, grpc } = ports.get(version);
        await start(version, 'migrate');
        const manager = await start(version, 'manager', '--port', rest, '--join-port', login);
        return { manager, broker: await start(version, 'broker', '--port', grpc, '--http-port', await freePort()) };
      };
      const engine = (version, name, pool, join) =>
        start(version, 'engine', '--name', name, '--pool', pool, '--slots', 1, '--cache', scratch(), '--join', join);
      const rest = async (version, path) => {
        const headers = { authorization: `Bearer ${token}` };
        return (await fetch(`http://${at(version, 'rest')}/api/v1${path}`, { headers })).json();
      };

      const old = await services(release);
      const oldEngine = await engine(release, 'old', 'default', `${at(release, 'login')},${at(today, 'login')}`);
      await services(today);
      // The old broker schedules for an engine at the new one, and the other way round.
      await engine(today, 'new', 'default', at(today));
      expect(await rest(today, '/pools/default')).toMatchObject({ scheduler: at(release) });
      await engine(today, 'founder', 'second', at(today)).then((founder) => founder.stop());
      await engine(today, 'crossed', 'second', `${at(release)}`);
      for (const version of [release, today]) {
        const location = { broker: at(version), token };
        expect(await release.program(location, useSdk, version === today ? 'default' : 'second')).toEqual(SDK_SEES);
        const [text, stdout] = FILES['tasks.txt'];
        for (const pool of ['default', 'second']) {
          const args = ['run', '--broker', at(version), '--pool', pool, fileWith('tasks.txt', text)];
          expect(await today.start(args, { env: { GRIDLOOM_TOKEN: token } }).ended).toMatchObject({ code: 0, stdout });
        }
      }
      const ids = async (version) => (await rest(version, '/sessions')).items.map(({ id }) => id);
      expect(await ids(release)).toEqual(await ids(today));

      grid = await connect({ broker: `${at(today)},${at(release)}`, token });
      await expect(grid.openSession({ env: { A: 'b' } })).rejects.toThrow(/too old/);

      const ledger = new Ledger();
      const session = await grid.openSession({ options: { maxRetries: 0 } });
      await session.submitCommands([{ run: `sleep 0.05; echo $GRIDLOOM_TASK >> ${ledger.path}`, repeat: 200 }]);
      await session.close();
      for (const running of [old.manager, old.broker, oldEngine]) {
        const done = ledger.lines.length;
        await until(() => ledger.lines.length >= Math.min(200, done + 10));
        expect(await running.stop()).toMatchObject({ code: 0 });
      }
      expect(await session.wait()).toMatchObject({ state: 'succeeded' });
      expect(ledger.lines.map(Number).sort((a, b) => a - b)).toEqual(range(200));

      await grid.openSession({ env: { A: 'b' } });
      await expect(start(release, 'broker', '--port', 0, '--http-port', 0)).rejects.toThrow(/from a newer Gridloom/);
    });
  });
});
