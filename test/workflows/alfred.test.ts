import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, scratch, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, Gate, Ledger } from '../support.ts';

let grid;
let client;

beforeAll(async () => {
  grid = await TestGrid.start({ slots: 2 });
  client = await connect({ data: grid.data });
  await Promise.all([
    grid.addEngine('single', { pool: 'one' }),
    grid.addEngine('painter', { pool: 'mixed', properties: { services: 'Paint,Comp', zone: 'UNC', hostname: 'far' } }),
    grid.addEngine('desk', { pool: 'mixed' }),
  ]);
});
afterAll(async () => {
  await client.close();
  await cleanUp();
});

const shell = (line) => `RemoteCmd {sh -c {${line}}}`;
const job = (subtasks, options = '') =>
  fileWith('job.alf', `##AlfredToDo 3.0\nJob -title job ${options} -subtasks {\n${subtasks}\n}`);
const submit = async (file, ...flags) => client.session((await grid.json('submit', file, ...flags)).id);

function sevenTasks(commandOf) {
  const task = (n, ...below) => `Task t${n} -subtasks {${below.join('\n')}} -cmds {${shell(commandOf(n))}}`;
  return job(task(7, task(3, task(1), task(2)), task(6, task(4), task(5))));
}

/** Tasks that note their starts, and end when they are told to. */
class Stage {
  ledger = new Ledger();
  gates = new Map();

  command = (name) => {
    this.gates.set(String(name), new Gate());
    return `echo ${name} >> ${this.ledger.path}; ${this.gates.get(String(name)).wait}`;
  };

  end(...names) {
    for (const name of names) this.gates.get(String(name)).open();
  }

  /** The tasks that have started since the last call, once there are so many. */
  async started(count) {
    const from = (this.seen ??= 0);
    await until(() => this.ledger.lines.length >= from + count);
    this.seen = this.ledger.lines.length;
    return this.ledger.lines.slice(from).sort().join(' ');
  }
}

describe('the tree 7(3(1, 2), 6(4, 5))', () => {
  test('runs from 1 to 7 on one slot', async () => {
    const ledger = new Ledger();
    const { code } = await grid.cli(['run', '--pool', 'one', sevenTasks((n) => `echo ${n} >> ${ledger.path}`)]);
    expect([code, ledger.lines.join('')]).toEqual([0, '1234567']);
  });

  test('runs as {1, 2}, {3, 4}, 5, 6, 7 on two', async () => {
    const stage = new Stage();
    const session = await submit(sevenTasks(stage.command));
    const waves = [];
    for (const size of [2, 2, 1, 1, 1]) {
      waves.push(await stage.started(size));
      stage.end(...waves.at(-1).split(' '));
    }
    expect([waves, (await session.wait()).state]).toEqual([['1 2', '3 4', '5', '6', '7'], 'succeeded']);
  });

  test.each(['retry', 'skip'])('goes on past a failed 3, and is finished by a %s', async (action) => {
    const [ledger, mended] = [new Ledger(), new Gate()];
    const { code, stderr } = await grid.cli([
      'run',
      sevenTasks((n) => `${n === 3 ? `test -e ${mended.path} && ` : ''}echo ${n} >> ${ledger.path}`),
    ]);
    const [, id] = /session (\S+) error-wait/.exec(stderr);
    expect([code, ledger.lines.sort().join('')]).toEqual([1, '12456']);
    expect((await grid.cli(['status', id, '--tree'])).stdout).toContain(
      [
        '└─ t7: 5 succeeded, 1 failed, 1 waiting  [task 6]',
        '   ├─ t3: 2 succeeded, 1 failed  [task 2]',
        '   │  ├─ t1: succeeded  [task 0]',
      ].join('\n'),
    );
    mended.open();
    await grid.json(action, id, 't3');
    expect([(await grid.cli(['wait', id])).code, ledger.lines.slice(5).join('')]).toEqual([
      0,
      action === 'retry' ? '37' : '7',
    ]);
  });
});

// The job with the higher bias has a1, and then a2 and a3 together. The other has b1 and b2.
test.each([
  ['task-sequential', ['a1', 'a2', 'a3', 'b1', 'b2']],
  ['session-sequential', ['a1', 'a2 a3', 'b1 b2']],
  ['spill-over', ['a1 b1', '-a1', 'a2', '-b1', 'a3', '-a2 a3', 'b2']],
  ['parallel', ['a1 b1', '-a1', 'a2', '-b1', 'b2', '-a2 b2', 'a3']],
])('two jobs under the scheme %s', async (scheme, script) => {
  await grid.json('scheme', scheme);
  const [stage, blocker] = [new Stage(), new Gate()];
  const task = (name) => `Task ${name} -cmds {${shell(stage.command(name))}}\n`;
  const blocking = await client.openSession();
  await blocking.submitCommands([{ run: blocker.wait, resources: { slots: 2 } }]);
  await blocking.close();
  await until(async () => (await blocking.status()).counts.running === 1);
  const low = await submit(job(task('b1') + task('b2')));
  const high = await submit(
    job(`${task('a1')}Task g -subtasks {${task('a2')}${task('a3')}}`, '-pbias 5 -serialsubtasks 1'),
  );
  await high.explain();
  blocker.open();

  for (const [at, step] of script.entries()) {
    const names = step.replace('-', '').split(' ');
    if (!step.startsWith('-')) expect(await stage.started(names.length)).toBe(step);
    if (step.startsWith('-') || !script[at + 1]?.startsWith('-')) stage.end(...names);
  }
  expect([(await high.wait()).state, (await low.wait()).state]).toEqual(['succeeded', 'succeeded']);
});

test('services, zones, -refersto and Cmd choose engines', async () => {
  const say = (words) => `{sh -c {echo $GRIDLOOM_ENGINE ${words}}}`;
  const file = job(
    `Task a -cmds {
       RemoteCmd ${say('%h %D(/show/a) $A')} -service {paint && !nuke} -id first -envkey {setenv A=1}
       Cmd ${say('%D(/show/a)')}
       RemoteCmd ${say('again')} -refersto first
     }`,
    '-dirmaps {{{/show} {/mnt/show} UNC}}',
  );
  expect(await grid.cli(['run', '--pool', 'mixed', file])).toMatchObject({
    code: 0,
    stdout: 'painter far /mnt/show/a 1\ndesk /show/a\npainter again\n',
  });
});

test('-expand adds tasks that the parent waits for, and cleanup deletes files', async () => {
  const [ledger, litter] = [new Ledger(), fileWith('a b', '')];
  const more = fileWith(
    'more',
    `Iterate i -from 1 -to 2 -template {Task "part $i" -cmds {${shell(`sleep 0.2; test -e "${litter}" && echo part >> ${ledger.path}`)}}}`,
  );
  const file = job(
    `Task whole -subtasks {Task plan -cmds {Cmd {cat ${more}} -expand 1}} -cmds {${shell(`echo whole >> ${ledger.path}`)}} -cleanup {Cmd {Alfred} -msg {File delete "${litter}"}}`,
  );
  const session = await submit(file);
  expect([(await session.wait()).state, ledger.lines, existsSync(litter)]).toEqual([
    'succeeded',
    ['part', 'part', 'whole'],
    false,
  ]);
  const { tree } = await grid.json('status', session.id, '--tree');
  expect(tree[0].children[0].children.map(({ title }) => title)).toEqual(['part 1', 'part 2']);
});

test('a command is steered by its options and its output', async () => {
  const [gate, copy] = [new Gate(), fileWith('copy', '')];
  const session = await submit(
    job(`
      Task progress -cmds {${shell(`echo ALF_PROGRESS 42%; ${gate.wait}; echo TR_EXIT_STATUS 0; sleep 100; exit 1`)}}
      Task retried -cmds {${shell('test %r = 2 || exit 7')} -retryrc {7}}
      Task slow -cmds {RemoteCmd {sleep 100} -maxrunsecs 0.2}
      Task message -cmds {RemoteCmd {tee ${copy}} -msg {a "b"}}
      Task nonsense -cmds {RemoteCmd {echo exec x} -expand 1}`),
  );
  await until(async () => (await collect(session.tasks()))[0].progress === 0.42);
  gate.open();
  await session.wait();
  expect((await collect(session.tasks())).map(({ state, attempts, error }) => [state, attempts.length, error])).toEqual(
    [
      ['succeeded', 1, null],
      ['succeeded', 3, null],
      ['failed', 1, expect.stringMatching(/time|longer/)],
      ['succeeded', 1, null],
      ['failed', 1, expect.stringContaining('stdout:1:1: a job script has no command "exec"')],
    ],
  );
  expect(readFileSync(copy, 'utf8')).toBe('a "b"\n');
});

test("the forms of Tractor's submitters run as they mean", async () => {
  const [empty, full] = [scratch(), dirname(fileWith('kept', ''))];
  const printed = fileWith('printed', 'Task wide -cmds {RemoteCmd {echo %n slots}}');
  const file = job(
    String.raw`Task a -cmds {
       RemoteCmd {bash -c {for word in $A $B; do echo \$word; done}}
       RemoteCmd {cat ${printed}} -expand 1
       RemoteCmd {TractorBuiltIn File delete ${empty}}
       RemoteCmd {TractorBuiltIn File delete ${full}}
     }`,
    '-dirmaps { {} } -envkey {setenv A=1 setenv B=2} -atleast 2',
  );
  const { stdout, stderr } = await grid.cli(['run', file]);
  expect(stdout).toMatch(/^1\n2\n.*2 slots\n$/s);
  expect([existsSync(empty), existsSync(full), stderr.match(/task \d failed/g)]).toEqual([
    false,
    true,
    ['task 3 failed'],
  ]);
});

test("a task's -tags hold its subtasks to the pool's limit, and -paused holds the job", async () => {
  await grid.setPool('default', { limits: { licence: 1 } });
  const stage = new Stage();
  const task = (name) => `Task ${name} -cmds {${shell(stage.command(name))}}\n`;
  const session = await submit(
    job(`Task g -tags licence -subtasks {${task('a')}${task('b')}}\n${task('c')}`, '-paused 1'),
  );
  expect([(await session.status()).state, stage.ledger.lines]).toEqual(['paused', []]);
  await session.resume();
  expect(await stage.started(2)).toBe('a c');
  stage.end('a', 'b', 'c');
  expect((await session.wait()).state).toBe('succeeded');
});

test.each([
  ['retry', ['b', 'whole']],
  ['skip', ['whole']],
])(
  'a failure is told by postscripts, and a %s of a task that has only subtasks leads to the others',
  async (action, then) => {
    const [ledger, mended] = [new Ledger(), new Gate()];
    const say = (word) => `sh -c {echo ${word} >> ${ledger.path}}`;
    const session = await submit(
      job(
        `Task whole -cmds {Cmd {${say('whole')}}} -subtasks {Task { the parts } -serialsubtasks 1 -subtasks {
         Task a -cmds {RemoteCmd {test -e ${mended.path}}}
         Task b -cmds {RemoteCmd {${say('b')}}}
       }}`,
        `-whendone {${say('done')}} -whenerror {${say('error')}} -postscript {RemoteCmd {${say('always')}}}`,
      ),
    );
    expect([(await session.wait()).state, ledger.lines]).toEqual(['error-wait', ['error', 'always']]);
    mended.open();
    await grid.json(action, session.id, 'the parts');
    expect([(await session.wait()).state, ledger.lines.slice(2)]).toEqual(['succeeded', [...then, 'done', 'always']]);
  },
);

test('--max-retries goes over -retryrc, in printed tasks too', async () => {
  const failing = `${shell('exit 7')} -retryrc 7`;
  const printed = fileWith('printed', `Task c -cmds {${failing}}`);
  const file = job(`Task a -cmds {${failing}}\nTask b -cmds {RemoteCmd {cat ${printed}} -expand 1}`);
  const session = await submit(file, '--max-retries', 0);
  await session.wait();
  expect((await collect(session.tasks())).map(({ state, attempts }) => [state, attempts.length])).toEqual([
    ['failed', 1],
    ['succeeded', 1],
    ['failed', 1],
  ]);
});

test('--dry-run prints the commands in their order, and needs no grid', async () => {
  const { stdout } = await grid.cli(['run', '--dry-run', '--broker', '127.0.0.1:1', '-'], {
    stdin: 'Job -whenerror {page me} -subtasks {Task b -subtasks {Task a -cmds {Cmd {x {1 2} %h}}} -cmds {Cmd y}}\n',
  });
  expect(stdout).toBe("x '1 2' %h\ny  # task 1 (b), after 0\n# postscript (error): page me\n");
});
