/** The sessions of a chaos run, and the records of their clients. */
import { randomBytes } from 'node:crypto';
import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Grid, Session, Submitted } from 'gridloom';
import { messageOf } from '@gridloom/errors';
import { PYTHON, Running } from '@gridloom/harness';
import { check, type Records, rerunsIn, type SeenResult, type Violation } from './checker.ts';
import { mix } from './mix.mjs';

type Plan = (
  session: Session,
  ledger: string,
  random: () => number,
  note: (submitted: Submitted, tasks: Records['tasks']) => void,
) => Promise<void>;

const times = <Item>(length: number, make: (at: number) => Item): Item[] => Array.from({ length }, (_, at) => make(at));

const SHORT_TASKS = 4000;
/** One for each way in which bytes travel: in their message, in a batch of blobs, and as a stream. */
const SIZES = [10, 30_000, 100_000, 2_200_000];

const someBytes = (random: () => number): Buffer[] =>
  SIZES.map((bytes) => randomBytes(Math.round(bytes * (1 + random() / 2))));

const ledgerLine = (event: string): string => `echo ${event} $GRIDLOOM_TASK $GRIDLOOM_ATTEMPT 0 >> "$LEDGER"`;

export const PLANS = {
  async short(session, ledger, _random, note) {
    for (let batch = 0; batch < 4; batch++) {
      note(
        await session.submit(times(SHORT_TASKS / 4, () => ({ ledger }))),
        times(SHORT_TASKS / 4, () => ({ kind: 'function' })),
      );
    }
  },
  async checkpoints(session, ledger, _random, note) {
    note(
      await session.submit(times(2, () => ({ ledger, steps: 25 }))),
      times(2, () => ({ kind: 'function' })),
    );
  },
  async commands(session, ledger, _random, note) {
    // Each leaves a process in the background, which must not outlive it.
    const run = `${ledgerLine('start')}; sleep 3600 &> /dev/null & sleep 0.3; echo output; ${ledgerLine('end')}`;
    note(
      await session.submitCommands([{ run, env: { LEDGER: ledger }, repeat: 10 }]),
      times(10, () => ({ kind: 'command' })),
    );
  },
  async graph(session, ledger, random, note) {
    const width = 100;
    for (let stage = 0; stage < 3; stage++) {
      const first = stage * (width + 1);
      const tasks = times(width, (at) => ({
        kind: 'function' as const,
        after: times(Math.min(at, 2), () => first + Math.floor(random() * at)),
      }));
      note(
        await session.submit(
          times(width, () => ({ ledger })),
          { after: (_input, at) => tasks[at]?.after },
        ),
        tasks,
      );
      note(await session.barrier(), [{ kind: 'barrier' }]);
    }
  },
  /** Values of each size; tasks that refer to two of them; and one that hands its answer to a subtask. */
  async values(session, ledger, random, note) {
    const expected: Buffer[] = [];
    const planned = (parts: Buffer[], after?: number[]) => {
      expected.push(mix(parts));
      return { kind: 'function' as const, after, bytes: expected.at(-1) };
    };
    const referring = (after: number[]) =>
      planned(
        after.map((index) => expected[index] as Buffer),
        after,
      );
    const inputFor = (after: number[]) => ({ ledger, parts: after.map((index) => session.resultOf(index)) });

    const leaves = someBytes(random);
    note(
      await session.submit(leaves.map((part) => ({ ledger, parts: [part] }))),
      leaves.map((part) => planned([part])),
    );
    const pairs = times(SIZES.length - 1, (at) => [at + 1, at]);
    note(await session.submit(pairs.map(inputFor)), pairs.map(referring));
    const last = [leaves.length, leaves.length + 1];
    note(await session.submit([{ ...inputFor(last), handOver: true }]), [referring(last)]);
    note({ count: 1, ranges: [{ first: expected.length, count: 1 }] }, [referring(last)]);
  },
  /** Commands that copy a file of the submitter's, and one that joins the copies. */
  async files(session, ledger, random, note) {
    const contents = someBytes(random);
    const paths = contents.map((_, at) => `${session.id}-${at}`);
    contents.forEach((data, at) => writeFileSync(paths[at] as string, data));
    const command = (line: string) => ({
      run: `${ledgerLine('start')}; ${line} && ${ledgerLine('end')}`,
      env: { LEDGER: ledger },
    });
    const copies = paths.map((path, at) => ({
      ...command(`cp ${path} copy-${at}`),
      name: 'copy',
      inputs: [path],
      outputs: ['copy-*'],
    }));
    const joining = { ...command('cat copy-* > all'), inputs: [{ from: 'copy' }], outputs: ['all'] };
    note(await session.submitCommands([...copies, joining]), [
      ...contents.map((data, at) => ({ kind: 'command' as const, files: { [`copy-${at}`]: data } })),
      { kind: 'command', after: times(contents.length, (at) => at), files: { all: Buffer.concat(contents) } },
    ]);
    for (const path of paths) rmSync(path);
  },
} satisfies Record<string, Plan>;

export interface Work {
  plan: keyof typeof PLANS;
  language?: 'python';
}

export interface Outcome {
  tasks: number;
  reruns: number;
  violations: Violation[];
}

export interface Stage {
  /** One submits and follows, and the other reads again. */
  clients: [Grid, Grid];
  /** With which another program finds the grid. */
  variables: NodeJS.ProcessEnv;
  /** This process's own, from which commands take their inputs. */
  folder: string;
  /** How long a session may take. */
  patienceMs: number;
}

async function readInto(seen: SeenResult[], session: Session, signal: AbortSignal): Promise<void> {
  for await (const result of session.results({ signal })) seen.push(result);
}

async function filesOf(session: Session): Promise<Record<string, Buffer>[]> {
  const files: Record<string, Buffer>[] = [];
  for await (const { task, path } of session.outputs())
    (files[task] ??= {})[path] = await session.readOutput(task, path);
  return files;
}

async function open({ plan, language }: Work, { clients: [client], variables }: Stage): Promise<Session> {
  const module = new URL('task.mjs', import.meta.url);
  if (!language) return client.openSession({ name: plan, module, options: { maxRetries: 0, maxLostAttempts: 1000 } });
  const script = fileURLToPath(new URL('session.py', import.meta.url));
  const { code, stdout, stderr } = await new Running(PYTHON, [script, `python ${plan}`], { env: variables }).ended;
  if (code !== 0) throw new Error(stderr);
  return client.session(stdout.trim());
}

/** Runs one session, checks it, and deletes it. */
export async function play(work: Work, stage: Stage, random: () => number): Promise<Outcome> {
  const [name, { clients, folder, patienceMs }] = [work.plan, stage];
  const records: Records = { tasks: [], acknowledged: [], live: [], reread: [], ledger: '' };
  const violations: Violation[] = [];
  const complain = (error: unknown): void => void violations.push({ kind: 'needed-help', text: messageOf(error) });
  const signal = AbortSignal.timeout(patienceMs);
  const session = await open(work, stage).catch(complain);
  if (!session) return { tasks: 0, reruns: 0, violations };

  const ledger = join(folder, session.id);
  appendFileSync(ledger, '');
  const following = readInto(records.live, session, signal).catch(complain);
  await PLANS[name](session, ledger, random, ({ ranges }, tasks) => {
    records.tasks.push(...tasks);
    for (const { first, count } of ranges) records.acknowledged.push(...times(count, (at) => first + at));
  })
    .then(() => session.close())
    .catch(complain);
  await following;
  await readInto(records.reread, clients[1].session(session.id), AbortSignal.timeout(patienceMs)).catch(complain);
  if (name === 'files') records.files = (await filesOf(clients[1].session(session.id)).catch(complain)) ?? [];

  records.ledger = readFileSync(ledger, 'utf8');
  violations.push(...check(records));
  if (violations.length === 0) {
    // A repeat of a deletion whose answer was lost finds nothing.
    await session.delete().catch((error: unknown) => messageOf(error).includes('no session') || complain(error));
    rmSync(ledger);
  }
  const named = violations.map(({ kind, text }) => ({ kind, text: `${name} session ${session.id}: ${text}` }));
  return { tasks: records.acknowledged.length, reruns: rerunsIn(records.ledger), violations: named };
}
