/** What works from a clone works in the image too, under the chart's security settings. */
import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, gridloom, PYTHON, ROOT, Running, scratch, until } from '@gridloom/harness';
import { collect, fixture, range } from '../support.ts';
import { render } from './chart.ts';
import { Cluster, sharing } from './containers/cluster.ts';
import { IMAGES } from './containers/container.ts';
import { podman } from './containers/podman.mjs';

const shared = scratch();
let cluster, grid, env;

beforeAll(async () => {
  const objects = render({
    redis: { enabled: false },
    manager: { replicas: 1 },
    broker: { replicas: 1 },
    engineDefaults: { ...sharing(shared), graceSeconds: 1 },
    engineGroups: {
      default: { resources: { limits: { memory: '1Gi' } } },
      farm: { pool: 'farm', replicas: 2, slots: 1, volumes: [], volumeMounts: [] },
      minimal: { pool: 'minimal', image: 'minimal-python' },
    },
  });
  cluster = new Cluster(objects);
  await cluster.install();
  const [broker, token] = [cluster.address('grid-gridloom-broker', 'grpc'), cluster.secret('grid-gridloom', 'token')];
  env = { GRIDLOOM_BROKER: broker, GRIDLOOM_TOKEN: token };
  grid = await connect({ broker, token });
});
afterAll(async () => {
  await grid?.close();
  await cluster?.close();
  await cleanUp();
});

const engine = () => cluster.podsOf('grid-gridloom-engine-default')[0];

/** Runs a task file, which must succeed, and gives its output. */
async function run(lines, ...flags) {
  const stdin = [lines].flat().join('\n');
  const { code, stdout, stderr } = await gridloom(['run', ...flags, '-'], { env, stdin, cwd: shared }).ended;
  if (code !== 0) throw new Error(`run exited with ${code}: ${stderr}`);
  return stdout;
}

test('the image runs as no root, and leaves the tools of the build behind', async () => {
  expect(await podman('image', 'inspect', '--format={{.Config.User}}', IMAGES.gridloom)).toBe('1000:1000');
  expect(await run('ls -A /app; test ! -e /build')).toBe('LICENSE\ndist\npackage.json\nprisma\n');
});

test.each([
  ['command', /^it ran out of memory: the engine's 1024MiB were nearly used up/],
  ['function', /^its host ran out of memory: the engine's 1024MiB were nearly used up/],
])(
  'a %s that would take all of the memory is stopped before the kernel acts, and its neighbour goes on',
  async (kind, cause) => {
    const options = { maxRetries: 0 };
    const [neighbour, hog] = [
      await grid.openSession({ options }),
      await grid.openSession({ module: fixture('script.mjs'), options }),
    ];
    const [holding, gate] = ['holding', 'gate'].map((name) => join(shared, `${kind}-${name}`));
    const holds = `import os, time\nkept = b"x" * (300 << 20)\nopen("${holding}", "w")\nwhile not os.path.exists("${gate}"): time.sleep(0.05)`;
    await neighbour.submitCommands([{ argv: ['python3', '-c', holds], cwd: '/' }]);
    await until(() => readdirSync(shared).includes(`${kind}-holding`));
    const grows = 'import time\nkept = []\nwhile True: kept.append(b"x" * (4 << 20)); time.sleep(0.02)';
    if (kind === 'command') await hog.submitCommands([{ argv: ['python3', '-c', grows], cwd: '/' }]);
    else
      await hog.submit([
        {
          body: 'const kept = []; for (;;) { kept.push(Buffer.alloc(4 << 20, 1)); await new Promise((go) => setTimeout(go, 20)); }',
        },
      ]);
    await hog.close();
    expect(await collect(hog.results())).toMatchObject([{ state: 'failed', error: expect.stringMatching(cause) }]);
    writeFileSync(gate, '');
    await neighbour.close();
    expect(await neighbour.wait()).toMatchObject({ state: 'succeeded' });
  },
);

test('a task has no capability, no writable root and no way out', async () => {
  const status = await run("grep -E '^(Uid|CapBnd|NoNewPrivs|Seccomp):' /proc/self/status");
  expect(status.split(/\s+/).join(' ')).toBe(
    'Uid: 1000 1000 1000 1000 CapBnd: 0000000000000000 NoNewPrivs: 1 Seccomp: 2 ',
  );
  expect(await run('! touch /var/tmp/file 2>&1')).toContain('Read-only file system');
  expect(await run('tail -n +2 /proc/net/route | cut -f 1,3')).toBe('eth0\t00000000\n');
});

describe.each([
  ['the image', 'default'],
  ['an image with only python3-minimal', 'minimal'],
])('in %s', (_, pool) => {
  test('a task file checksums 500 real files as sha256sum does', async () => {
    const source = join(ROOT, 'node_modules/rxjs/dist');
    const paths = readdirSync(source, { recursive: true }).filter((path) => path.endsWith('.js'));
    const files = paths.slice(0, 500).map((path) => join(pool, path));
    for (const path of paths.slice(0, 500)) cpSync(join(source, path), join(shared, pool, path));
    expect(files).toHaveLength(500);
    const sums = await run(
      files.map((file) => `sha256sum ${file}`),
      '--pool',
      pool,
      '--max-retries',
      0,
    );
    expect(sums).toBe(execFileSync('sha256sum', files, { cwd: shared, encoding: 'utf8' }));
  });

  test('short commands keep their exit codes and their signals', async () => {
    const session = await grid.openSession({ pool, options: { maxRetries: 0 } });
    const ends = range(60).map(
      (n) =>
        [
          ['exit 0', 0],
          ['exit 3', 3],
          ['kill -TERM $$', 143],
        ][n % 3],
    );
    await session.submitCommands(ends.map(([run]) => ({ run, cwd: '/' })));
    await session.close();
    await session.wait();
    expect((await collect(session.tasks())).map(({ exitCode }) => exitCode)).toEqual(ends.map(([, code]) => code));
  });

  test('a task can write to its home, which has what the image put there', async () => {
    const line = 'mkdir -p ~/.cache && echo kept > ~/.cache/file && cat ~/.cache/file && ls ~/.profile';
    expect(await run(line, '--pool', pool)).toBe('kept\n/home/node/.profile\n');
  });

  test('100 short commands all succeed, through the fast launcher', async () => {
    const lines = range(100).map((n) => `read parent < /proc/$PPID/comm; echo ${n} $parent`);
    const printed = (await run(lines, '--pool', pool, '--max-retries', 0)).trimEnd().split('\n');
    expect(printed.map((line) => parseInt(line))).toEqual(range(100));
    // The engine starts the first itself, and any that follows a slow one.
    expect(printed.filter((line) => line.endsWith(' python3')).length).toBeGreaterThan(25);
  });
});

test('a command has its streams by name, temporary files and a whole Python', async () => {
  expect(
    await run([
      'echo named > /dev/stdout; echo aside > /dev/stderr; cat /dev/stdin',
      'file=$(mktemp) && echo temporary > "$file" && cat "$file" <(echo substituted)',
      `python3 -c 'import json, multiprocessing; print(json.dumps(multiprocessing.Pool(2).map(abs, [-1, -2])))'`,
    ]),
  ).toBe('named\ntemporary\nsubstituted\n[1, 2]\n');
});

test('the film is rendered and joined on engines that share no disk, and is the one that is made here', async () => {
  const [there, here] = [scratch(), scratch()];
  for (const folder of [there, here]) cpSync(join(ROOT, 'examples/film'), folder, { recursive: true });
  const mounts = cluster.podsOf('grid-gridloom-engine-farm').flatMap(({ volumes }) => [...volumes.values()]);
  expect([mounts.includes(shared), new Set(mounts).size]).toEqual([false, mounts.length]);

  const { code, stderr } = await gridloom(['run', '--pool', 'farm', 'film.yaml'], { env, cwd: there }).ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining('25 files') });
  const { id } = (await collect(grid.sessions())).find(({ name }) => name === 'film');
  const tasks = await collect(grid.session(id).tasks());
  expect(new Set(tasks.map(({ attempts }) => attempts.at(-1).engine)).size).toBe(2);

  const byHand = 'for n in $(seq 0 23); do python3 render.py $n 24; done; python3 join.py film.gif frames/*.png';
  expect(await new Running('sh', ['-ec', byHand], { cwd: here }).ended).toMatchObject({ code: 0 });
  const [ours, theirs] = [here, there].map((folder) => readFileSync(join(folder, 'film.gif')));
  expect([theirs.toString('latin1', 0, 6), theirs.equals(ours)]).toEqual(['GIF89a', true]);
});

test('large output is whole', async () => {
  const lines = (await run('seq 500000')).trimEnd().split('\n');
  expect([lines.length, lines.findIndex((line, n) => line !== String(n + 1))]).toEqual([500_000, -1]);
});

test('a task, or a person in a pod, can run gridloom', async () => {
  const [broker] = cluster.podsOf('grid-gridloom-broker');
  const nested = `echo 'echo nested' | gridloom run --broker grid-gridloom-broker:7702 -`;
  expect(await broker.running.exec('sh', '-c', nested)).toBe('nested');
  expect(await run('gridloom --version')).toBe((await gridloom(['--version']).ended).stdout);
});

test('with no grid named, the command line says that the image has no Postgres', async () => {
  await expect(engine().running.exec('sh', '-c', 'echo true | gridloom run -')).rejects.toThrow(/is not installed/);
});

test('the orphans of tasks are collected', async () => {
  const pid = (await run('(setsid sleep 0.1 > /dev/null 2>&1 & echo $!)')).trim();
  await until(() =>
    engine()
      .running.exec('test', '!', '-e', `/proc/${pid}`)
      .then(() => true),
  );
});

test('a TypeScript module runs, with a package that it imports', async () => {
  const session = await grid.openSession({ module: fixture('counter.ts') });
  expect(await session.map([{ numIterations: 2 }])).toEqual([{ iterations: 20, label: 'none', runs: 1 }]);
});

test('Python tasks run, with the code of their project and the packages of their requirements', async () => {
  const project = scratch();
  writeFileSync(join(project, 'rates.py'), 'def rate(n):\n  import os, tariff\n  return n * tariff.RATE, os.getuid()');
  const script = `import sys; sys.path += ['', sys.argv[1]]
import gridloom, harness, pathlib, rates
sys.path.pop()
env = harness.offer_tariff(pathlib.Path(sys.argv[2]))
with gridloom.Executor() as pool: print(list(pool.map(lambda n: n * n, range(3))))
with gridloom.Executor(requirements=['tariff'], env=env) as pool: print(pool.submit(rates.rate, 2).result())`;
  const args = ['-c', script, join(ROOT, 'python/tests'), shared];
  const ended = await new Running(PYTHON, args, { env, cwd: project }).ended;
  expect(ended).toEqual({ code: 0, stdout: '[0, 1, 4]\n(24, 1000)\n', stderr: '' });
});

test('a function can write where it runs', async () => {
  const session = await grid.openSession({ module: fixture('script.mjs') });
  const body = `fs.writeFileSync('note', 'written'); return fs.readFileSync('note', 'utf8')`;
  expect(await session.map([{ body }])).toEqual(['written']);
});

test("a task that would take all of its container's memory fails alone", async () => {
  const session = await grid.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0 } });
  const body = 'for (const held = []; ; await sleep(20)) held.push(Buffer.alloc(2 ** 23, 1))';
  await expect(session.map([{ body }])).rejects.toThrow(/memory/);
  expect(await session.map([{ body: 'return 1' }])).toEqual([1]);
});

test('libraries and data are cached, and serve again after the container has crashed', async () => {
  const library = scratch();
  cpSync(new URL('../releases/fixtures/pricing', import.meta.url), library, { recursive: true });
  await grid.pushLibrary(library, { name: 'pricing', version: '1' });
  const spec = { libraries: ['pricing'], data: { size: await grid.upload(Buffer.alloc(3_000_000)) } };
  const use = async () => {
    const session = await grid.openSession(spec);
    expect(await session.map([5])).toEqual([15]);
    await session.submitCommands([{ run: 'price $(wc -c < $GRIDLOOM_ELEMENT_SIZE)', cwd: '/' }]);
    await session.close();
    await session.wait();
    expect((await gridloom(['logs', session.id, 1], { env }).ended).stdout).toBe('the price of 3000000\n');
  };
  await use();
  await cluster.crash(engine());
  await use();
});

test('a pod that is deleted stops its tasks with SIGTERM, and they run elsewhere with no retry spent', async () => {
  const session = await grid.openSession({ options: { maxRetries: 0 } });
  const wait = `trap 'echo stopped > signal; exit 1' TERM; touch begun; sleep 600 & wait`;
  await session.submitCommands([{ run: `[ -e begun ] && exec cat signal; ${wait}`, cwd: shared }]);
  await session.close();
  await until(() => readdirSync(shared).includes('begun'));
  expect(await cluster.restart('grid-gridloom-engine-default')).toEqual([0]);
  expect(await session.wait()).toMatchObject({ state: 'succeeded' });
  expect((await gridloom(['results', session.id], { env }).ended).stdout).toBe('stopped\n');
});

test('the manager serves the dashboard with its files, and describes its API', async () => {
  const get = (path) => fetch(new URL(path, `http://${cluster.address('grid-gridloom-manager', 'rest')}`));
  const page = await (await get('/')).text();
  const files = [...page.matchAll(/(?:src|href)="([^"]+)"/g)].map(([, path]) => path);
  expect(files).toEqual(expect.arrayContaining([expect.stringMatching(/\.js$/), expect.stringMatching(/\.css$/)]));
  for (const path of files) expect((await get(path)).headers.get('content-type')).toMatch(/javascript|css|svg/);
  expect(await (await get('/api/v1/openapi.json')).json()).toHaveProperty('paths');
});
