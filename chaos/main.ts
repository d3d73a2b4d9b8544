/**
 * `npm run chaos -- [--duration 30m] [--seed N] [--queues postgres] [--patience 3m] [--sabotage BUG]`.
 * It exits with 1 if a guarantee is broken.
 */
import { randomInt, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connect } from 'gridloom';
import { messageOf } from '@gridloom/errors';
import { DURATION_HINT, formatDuration, parseDuration } from '@gridloom/formats/units';
import { cleanUp, LooseGrid, processesMarked, type ProcessPart, scratch, until } from '@gridloom/harness';
import { seededRandom } from '@gridloom/simulation';
import type { Violation } from './checker.ts';
import { inflictAll, planFaults } from './faults.ts';
import { Levels } from './levels.ts';
import { SABOTAGE } from './sabotage.ts';
import { play, type Stage, type Work } from './workload.ts';

/** Each stream of sessions starts one at most this often. */
const STREAMS: [Work, number][] = [
  [{ plan: 'short' }, 4000],
  [{ plan: 'short', language: 'python' }, 4000],
  [{ plan: 'checkpoints' }, 0],
  [{ plan: 'commands' }, 3000],
  [{ plan: 'graph' }, 2000],
  [{ plan: 'values' }, 5000],
  [{ plan: 'files' }, 5000],
  [{ plan: 'checkpoints', language: 'python' }, 0],
  [{ plan: 'values', language: 'python' }, 10_000],
];

const text = (fallback: string) => ({ type: 'string', default: fallback }) as const;
const { values } = parseArgs({
  options: {
    duration: text('5m'),
    patience: text('3m'),
    seed: text(String(randomInt(1e6))),
    queues: text('redis'),
    sabotage: { type: 'string' },
  },
});
const [durationMs, patienceMs, seed] = [
  parseDuration(values.duration),
  parseDuration(values.patience),
  Number(values.seed),
];
const sabotage = values.sabotage === undefined ? '' : SABOTAGE.get(values.sabotage);
const knownQueues = ['redis', 'postgres'].includes(values.queues);
if (Number.isNaN(durationMs + patienceMs) || !Number.isInteger(seed) || !knownQueues || sabotage === undefined) {
  console.error(
    `--duration and --patience take ${DURATION_HINT}, --seed a whole number, --queues redis or postgres, and --sabotage ${[...SABOTAGE.keys()].join(' or ')}`,
  );
  process.exit(2);
}

async function startGrid(mark: string): Promise<LooseGrid> {
  const grid = await LooseGrid.start({ redis: values.queues === 'redis', env: { CHAOS_RUN: mark } });
  for (let pair = 0; pair < 2; pair++) await Promise.all([grid.addService('manager'), grid.addService('broker')]);
  await Promise.all(
    [1, 2, 3, 4].map((n) => grid.addEngine(`engine-${n}`, n % 2 === 0 ? grid.brokers : grid.managers, ['--slots', 2])),
  );
  grid.engines.sort((a, b) => a.name.localeCompare(b.name));
  return grid;
}

const mark = randomUUID();
const grid = await startGrid(mark);
const startedMs = performance.now();
const totals = { seed, faults: 0, sessions: 0, tasks: 0, reruns: 0, longestSessionMs: 0 };
const violations: Violation[] = [];
const say = (line: string): void =>
  console.error(`${formatDuration(performance.now() - startedMs).padStart(8)}  ${line}`);
function report(found: Violation[]): void {
  for (const { kind, text: detail } of found.slice(0, 5)) say(`VIOLATION ${kind}: ${detail}`);
  violations.push(...found.slice(0, 100));
}

function checkLog({ name, running }: ProcessPart, shouldLive: boolean): void {
  if (shouldLive && !running?.alive)
    report([{ kind: 'needed-help', text: `${name} exited by itself: ${running?.stderr.slice(-1000) ?? ''}` }]);
  const errors = running?.stderr.split('\n').filter((line) => line.includes('"level":"error"')) ?? [];
  report(errors.map((line) => ({ kind: 'needed-help', text: `${name} logged ${line}` })));
}

async function stream(work: Work, periodMs: number, stage: Stage, random: () => number): Promise<void> {
  do {
    const openedMs = performance.now();
    const { tasks, reruns, violations: found } = await play(work, stage, random);
    const tookMs = Math.round(performance.now() - openedMs);
    totals.sessions++;
    totals.tasks += tasks;
    totals.reruns += reruns;
    totals.longestSessionMs = Math.max(totals.longestSessionMs, tookMs);
    report(found);
    await sleep(Math.max(0, periodMs - tookMs));
  } while (performance.now() - startedMs < durationMs);
}

try {
  if (sabotage) await grid.sql(sabotage);
  const services = [...grid.managers, ...grid.brokers, ...grid.engines];
  const redis = grid.redis ? [grid.redis] : [];
  const steady = [grid.managers, grid.brokers, grid.engines].flatMap((parts) => parts.slice(0, 1));
  const levels = new Levels(grid, [...redis, ...steady]);
  const open = () => connect({ ...grid.location, reconnectTimeout: '5m' });
  const variables = { GRIDLOOM_BROKER: grid.location.broker, GRIDLOOM_TOKEN: grid.location.token };
  const stage: Stage = { clients: [await open(), await open()], variables, folder: scratch(), patienceMs };
  process.chdir(stage.folder);
  const faults = planFaults([...services, grid.postgres, ...redis], steady, durationMs, seededRandom(seed));
  say(`seed ${seed}: ${faults.length} faults in ${values.duration}`);

  await Promise.all([
    ...STREAMS.map(([work, periodMs], at) => stream(work, periodMs, stage, seededRandom(seed + at + 1))),
    inflictAll(
      faults,
      ({ part, kind, lastsMs }) => {
        say(`${kind} ${part.name} for ${formatDuration(lastsMs)} (${totals.tasks} tasks so far)`);
        totals.faults++;
        for (const service of services) if (service === part && kind === 'kill') checkLog(service, true);
      },
      ({ part }, error) =>
        report([{ kind: 'needed-help', text: `${part.name} did not come back: ${messageOf(error)}` }]),
    ),
  ]);
  const { levels: mib, violations: growth } = levels.finish();
  report(growth);
  const left = (pattern: RegExp): string[] => processesMarked(`CHAOS_RUN=${mark}`).filter((line) => pattern.test(line));
  const noneOf = (pattern: RegExp) =>
    until(() => left(pattern).length === 0, 30_000).catch(() =>
      report(left(pattern).map((line) => ({ kind: 'left-process', text: line }))),
    );
  await noneOf(/^sleep/);
  for (const service of services) checkLog(service, true);
  await Promise.all(stage.clients.map((client) => client.close()));
  await grid.stop();
  await noneOf(/./);
  console.log(JSON.stringify({ ...totals, mib, violations }, undefined, 2));
} finally {
  await grid.stop();
  await cleanUp();
}
process.exit(violations.length === 0 ? 0 : 1);
