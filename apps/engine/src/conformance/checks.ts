/** What every host must do. docs/hosts.md lists the tasks that a host under test is to offer. */
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';
import { decode } from '@gridloom/task';
import { SPOOLED_BATCH_BYTES, type TaskMessage, type ToHost } from '../hosts/protocol.ts';
import { monotonicMs } from '../system/clock.ts';
import type { Candidate, Ended } from './candidate.ts';

export interface Check {
  name: string;
  /** Whether it sends the `setup` itself. */
  setsUp?: true;
  /** Rejects with what is wrong. */
  run(host: Candidate): Promise<void>;
}

/** How long a host is given to do what it must not. */
const TEMPTATION_MS = 200;

const task = (action: string, fields: object = {}): string => JSON.stringify({ do: action, ...fields });
const echo = (value: unknown): string => task('echo', { value });
const valuesOf = (ended: Ended[]): unknown[] =>
  ended.map(({ value, error }) => (error === undefined ? value : { error }));
const shown = (value: unknown): string => inspect(value, { breakLength: Infinity, maxStringLength: 80 }).slice(0, 300);

function expectSame(what: string, found: unknown, wanted: unknown): void {
  if (!isDeepStrictEqual(found, wanted)) throw new Error(`${what}: ${shown(found)}, and not ${shown(wanted)}`);
}

function expectIn(what: string, text: string | undefined, part: string): void {
  if (!text?.includes(part)) throw new Error(`${what}: ${shown(text)}, which lacks ${shown(part)}`);
}

function hear<Kind extends TaskMessage['kind']>(host: Candidate, kind: Kind) {
  const isIt = (message: TaskMessage): message is Extract<TaskMessage, { kind: Kind }> => message.kind === kind;
  return host.until(`\`${kind}\``, () => host.said.find(isIt));
}

async function beginWaiting(host: Candidate): Promise<void> {
  host.begin([task('wait')]);
  await host.until('`began`', () => host.beganMs);
}

const setups: Check[] = [
  {
    name: 'a failed setup is told with its cause',
    setsUp: true,
    async run(host) {
      const answer = await host.setUp({ init: '"fail"' });
      expectSame('its answer', answer.kind, 'setup-failed');
      expectIn('the error', 'error' in answer ? answer.error : '', 'on purpose');
    },
  },
  {
    name: 'a version of the protocol that it does not know is refused',
    setsUp: true,
    run: async (host) => expectSame('its answer', (await host.setUp({ protocol: 1_000_000 })).kind, 'setup-failed'),
  },
  {
    name: 'tasks see the environment, and each update of it',
    async run(host) {
      expectSame('the environment', valuesOf(await host.run([task('environment')])), ['first']);
      expectSame('its answer', (await host.ask({ kind: 'update', value: '"second"', replace: true })).kind, 'ready');
      expectSame('the environment', valuesOf(await host.run([task('environment')])), ['second']);
    },
  },
  {
    name: 'messages and fields that it does not know are ignored',
    async run(host) {
      host.process.tell({ kind: 'from-the-future' } as unknown as ToHost);
      const unknown: object = { fromTheFuture: [1] };
      expectSame('the results', valuesOf(await host.run([echo(1)], unknown)), [1]);
    },
  },
];

const batches: Check[] = [
  {
    name: "results come in order, timed by the engine's clock",
    async run(host) {
      const fromMs = monotonicMs();
      const values = [1, 'żółw 🐢\n"', { a: [true, null, 0.1] }];
      const ended = await host.run([...values.map(echo), task('sleep', { ms: 50, value: 4 })]);
      expectSame('the results', valuesOf(ended), [...values, 4]);
      const times = [fromMs, host.beganMs ?? NaN, ...ended.map(({ atMs }) => atMs), monotonicMs()];
      if (!times.every((ms, at) => ms + 1 >= (times[at - 1] ?? ms)))
        throw new Error(`from the batch's sending to its end, the times are ${shown(times)}`);
      if (!((ended[3]?.durationMs ?? 0) >= 45)) throw new Error(`a sleep of 50 ms took ${shown(ended[3]?.durationMs)}`);
    },
  },
  {
    name: 'a crash loses no earlier result',
    async run(host) {
      host.begin([echo(1), echo(2), task('crash'), echo(3)]);
      expectSame('its answer', (await host.answered()).kind, 'exit');
      expectSame('the results', valuesOf(host.ended), [1, 2]);
    },
  },
  {
    name: 'a crash of the first task leaves the record that it began',
    async run(host) {
      host.begin([task('crash')]);
      await host.answered();
      expectSame('`began` is in the journal', host.beganMs !== undefined, true);
    },
  },
  {
    name: 'past the deadline, it runs only the first task',
    async run(host) {
      expectSame('the results', valuesOf(await host.run([echo(1), echo(2)], { deadlineMs: monotonicMs() })), [1]);
      const slow = task('sleep', { ms: 2 * TEMPTATION_MS, value: 3 });
      const ended = await host.run([slow, echo(4)], { deadlineMs: monotonicMs() + TEMPTATION_MS });
      expectSame('the results', valuesOf(ended), [3]);
    },
  },
  {
    name: 'a failure has its text, and ends the batch only if that is asked',
    async run(host) {
      const [failed, ...rest] = await host.run([task('fail'), echo(1)]);
      expectIn('the error', failed?.error, 'on purpose');
      expectSame('the results after it', valuesOf(rest), [1]);
      expectSame('how many ran', (await host.run([task('fail'), echo(1)], { endOnFailure: true })).length, 1);
    },
  },
  {
    name: "a task's output comes before its result",
    async run(host) {
      const ended = await host.run([task('print', { text: 'one' }), task('print', { text: 'two' })]);
      const printed = ended.flatMap(({ stdout, stderr }) => [stdout, stderr]);
      expectSame('stdout and stderr of each', printed, ['one\n', 'one\n', 'two\n', 'two\n']);
    },
  },
];

const values: Check[] = [
  {
    name: 'inputs are read from the message, the spool and a file',
    async run(host) {
      const texts = ['é'.repeat(1000), 's'.repeat(20_000), 'f'.repeat(20_000)] as const;
      const bytes = Buffer.from([0, 255, 10]);
      const ended = await host.run(() => [
        bytes,
        echo(texts[0]),
        { ...host.process.spool.addInput(bytes), encoding: 'raw' },
        { ...host.process.spool.addInput(Buffer.from(echo(texts[1]))), encoding: 'json' },
        { path: host.fileWith(echo(texts[2])), encoding: 'json' },
      ]);
      const results = valuesOf(ended).map((value) => (value instanceof Uint8Array ? Buffer.from(value) : value));
      expectSame('the results', results, [bytes, texts[0], bytes, texts[1], texts[2]]);
    },
  },
  {
    name: 'large results go into the spool, and end the batch once it has 3 MiB',
    async run(host) {
      const texts = ['a'.repeat(70_000), 'b'.repeat(SPOOLED_BATCH_BYTES), 'c'];
      expectSame('the results', valuesOf(await host.run(texts.map(echo))), texts.slice(0, 2));
    },
  },
  {
    name: 'a reference is replaced by its result',
    async run(host) {
      const inputs = [echo([{ $result: 1 }, { $result: 0 }]), echo({ $result: 0 })];
      const ended = await host.run(inputs, { referenced: [['"zero"', '[1]'], null] });
      expectSame('the results', valuesOf(ended), [[[1], 'zero'], { $result: 0 }]);
    },
  },
  {
    name: 'data elements stay from one batch to the next',
    async run(host) {
      const files = new Map([['curves', { hash: '0'.repeat(64), path: host.fileWith('4.5%'), length: 4 }]]);
      expectSame('the results', valuesOf(await host.run([task('data', { name: 'curves' })], { files })), ['4.5%']);
      expectSame('the results', valuesOf(await host.run([task('data', { name: 'curves' })])), ['4.5%']);
    },
  },
];

const calls: Check[] = [
  {
    name: 'a running task hears a stop, and the next does not',
    async run(host) {
      await beginWaiting(host);
      host.process.tell({ kind: 'abort' });
      expectSame('the results', valuesOf(await host.done()), ['stopped']);
      await beginWaiting(host);
      await sleep(TEMPTATION_MS);
      host.collect();
      expectSame('the results of the next', valuesOf(host.ended), []);
    },
  },
  {
    name: 'progress is passed on',
    async run(host) {
      host.begin([task('wait')]);
      const { index, news } = await hear(host, 'news');
      expectSame('the index and the progress', [index, news.progress], [10, 0.5]);
    },
  },
  {
    name: 'a checkpoint returns only once it is durable',
    async run(host) {
      host.begin([task('checkpoint', { value: { step: 7 } })]);
      const { call, index, saved } = await hear(host, 'save');
      expectSame('what it saves', [index, decode(saved.input), saved.entry, saved.batches], [10, { step: 7 }, '', 0]);
      await sleep(TEMPTATION_MS);
      host.collect();
      expectSame('the results before the reply', valuesOf(host.ended), []);
      host.process.tell({ kind: 'reply', call, error: '', firstIndex: 0 });
      expectSame('the results', valuesOf(await host.done()), ['saved']);
    },
  },
  {
    name: 'a checkpoint that is refused fails',
    async run(host) {
      host.begin([task('checkpoint', { value: 1 })]);
      host.process.tell({ kind: 'reply', call: (await hear(host, 'save')).call, error: 'no room', firstIndex: 0 });
      expectIn('the error', (await host.done())[0]?.error, 'no room');
    },
  },
  {
    name: "subtasks get their indexes, and their batches are counted on from the checkpoint's",
    async run(host) {
      host.begin([task('submit', { value: ['a', 'b'] })], {
        saved: { entry: '', progress: undefined, posted: undefined, batches: 3 },
      });
      const { call, index, batch, inputs } = await hear(host, 'add');
      expectSame('what it adds', [index, batch, inputs.map(decode)], [10, 3, ['a', 'b']]);
      host.process.tell({ kind: 'reply', call, error: '', firstIndex: 40 });
      expectSame('the results', valuesOf(await host.done()), [[40, 41]]);
    },
  },
];

async function expectExit(host: Candidate, cause: () => void): Promise<void> {
  cause();
  const death = await host.until('its exit', () => host.process.death);
  if (death.includes('broke the protocol')) throw new Error(death);
}

const ends: Check[] = [
  { name: 'it exits after a teardown', run: (host) => expectExit(host, () => host.process.tell({ kind: 'teardown' })) },
  { name: 'it exits when its engine goes', run: (host) => expectExit(host, () => host.process.hangUp()) },
  {
    name: 'it exits when its engine goes while a task runs',
    async run(host) {
      host.begin([task('sleep', { ms: 1e9 })]);
      await host.until('`began`', () => host.beganMs);
      await expectExit(host, () => host.process.hangUp());
    },
  },
];

export const CHECKS: Check[] = [...setups, ...batches, ...values, ...calls, ...ends];
