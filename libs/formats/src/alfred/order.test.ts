/** Holds the dependencies of random jobs to a plain reading of docs/alfred.md. */
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readJob } from './job.ts';

const read = (text) => [...readJob(text, { file: 'j', cwd: '/', warn: () => undefined }).tasks()];

const { job } = fc.letrec((tie) => ({
  job: fc.record({ serial: fc.boolean(), children: fc.array(tie('child'), { minLength: 2, maxLength: 4 }) }),
  child: fc.oneof(
    { maxDepth: 3 },
    { weight: 3, arbitrary: tie('leaf') },
    { weight: 2, arbitrary: fc.record({ instance: fc.nat(50) }) },
    { weight: 3, arbitrary: tie('task') },
  ),
  leaf: fc.record({ commands: fc.constantFrom(0, 1, 1, 2), cleanups: fc.constantFrom(0, 0, 0, 1) }),
  task: fc.record({
    serial: fc.boolean(),
    children: fc.array(tie('child'), { maxLength: 3 }),
    commands: fc.constantFrom(0, 0, 1),
    cleanups: fc.constantFrom(0, 0, 1),
  }),
}));

const countTasks = ({ children = [] }) =>
  children.reduce((sum, child) => sum + ('instance' in child ? 0 : 1 + countTasks(child)), 0);

/** The script, and for each event in it those that come just before. A task's start and end are events too. */
function model(root) {
  const [before, tasks] = [new Map(), countTasks(root)];
  let made = 0;
  function body({ serial = false, children = [], commands = 0, cleanups = 0 }, title, turn) {
    before.set(`start ${title}`, turn);
    let last = [`start ${title}`];
    const subtasks = children.map((child) => {
      if ('instance' in child) {
        if (tasks > 0) last = [...last, `end t${child.instance % tasks}`];
        return tasks > 0 ? `Instance t${child.instance % tasks}` : '';
      }
      const name = `t${made++}`;
      const text = `Task ${name} ${body(child, name, serial ? last : [`start ${title}`])}`;
      last = [...last, `end ${name}`];
      return text;
    });
    const steps = (kind, count) =>
      Array.from({ length: count }, (_, at) => {
        before.set(`${title}.${kind}${at}`, last);
        last = [`${title}.${kind}${at}`];
        return `RemoteCmd ${last[0]}`;
      }).join(';');
    const text = `-cmds {${steps('command', commands)}} -cleanup {${steps('cleanup', cleanups)}}`;
    before.set(`end ${title}`, last);
    return `-serialsubtasks ${Number(serial)} -subtasks {${subtasks.join('\n')}} ${text}`;
  }
  return { script: `Job ${body(root, 'job', [])}`, before };
}

function allBefore(before, event) {
  const found = new Set(before.get(event));
  for (const each of found) for (const earlier of before.get(each)) found.add(earlier);
  return found;
}

const isCommand = (event) => event.includes('.');
const orderOf = (before) =>
  Object.fromEntries(
    [...before.keys()]
      .filter(isCommand)
      .map((event) => [event, [...allBefore(before, event)].filter(isCommand).sort()]),
  );

function waitsOf(tasks) {
  const names = tasks.map(({ command }) => command.argv[0]);
  return new Map(
    tasks.map(({ after }, at) => [names[at], after.flatMap(({ range }) => names.slice(range.first, range.last + 1))]),
  );
}

test('each command waits for all that it must and for nothing else, and a job with a cycle is refused', () => {
  const seen = { cycles: 0, instances: 0 };
  const property = fc.property(job, (root) => {
    const { script, before } = model(root);
    if ([...before.keys()].some((event) => allBefore(before, event).has(event))) {
      seen.cycles++;
      expect(() => read(script)).toThrow('these wait for each other');
    } else {
      seen.instances += Number(script.includes('Instance'));
      expect([script, orderOf(waitsOf(read(script)))]).toEqual([script, orderOf(before)]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: Number(process.env.SEEDS ?? 2000) });
  expect(Math.min(seen.cycles, seen.instances)).toBeGreaterThan(200);
});

test('an Instance of an empty task waits for those before it in its chain', () => {
  const tasks = read(`Job -subtasks {
    Task chain -serialsubtasks 1 -subtasks {Task a -cmds {RemoteCmd a}; Task mark; Task b -cmds {RemoteCmd b}}
    Task c -subtasks {Instance mark} -cmds {RemoteCmd c}}`);
  expect(Object.fromEntries(waitsOf(tasks))).toEqual({ a: [], b: ['a'], c: ['a'] });
});

test("a cleanup names only its own task's commands, since a cancel runs it if any that it names has started", () => {
  const tasks = read(`Job -subtasks {
    Task a -cmds {RemoteCmd a}
    Task b -subtasks {Instance a} -cmds {RemoteCmd b} -cleanup {RemoteCmd z}}`);
  expect(waitsOf(tasks).get('z')).toEqual(['b']);
});
