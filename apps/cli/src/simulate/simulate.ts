import { checkPoolSettings, tierNames } from '@gridloom/admission';
import { decodeText, formatDuration, mergePatch, readDocument, simulationFile } from '@gridloom/formats';
import { type Outcome, simulate as run } from '@gridloom/simulation';
import { readInput } from '../files.ts';
import type { SimulateOptions } from '../options.ts';
import { type Columns, printJsonList, printTable } from '../terminal/output.ts';
import { Scenarios } from './scenarios.ts';

const NO_TIER = 'no tier';

const seconds = (ms: number | undefined): number | null => (ms === undefined ? null : Math.round(ms) / 1000);

function view(name: string, outcome: Outcome, tiers: string[]) {
  const use = outcome.tierUse.flatMap((part, at) =>
    part === undefined ? [] : [[tiers[at] ?? NO_TIER, Number(part.toFixed(3))] as const],
  );
  return {
    name,
    finishSeconds: seconds(outcome.finishMs),
    meanWaitSeconds: seconds(outcome.meanWaitMs),
    longestWaitSeconds: seconds(outcome.longestWaitMs),
    wastedSeconds: seconds(outcome.wastedMs),
    redundantAttempts: outcome.copies,
    preemptions: outcome.preemptions,
    tierUse: Object.fromEntries(use),
    sessions: outcome.sessions.map(({ id, tookMs, failed, unfinished }) => ({
      name: id,
      seconds: seconds(tookMs),
      failed,
      unfinished,
    })),
  };
}

type View = ReturnType<typeof view>;
type Row = [label: string, cell: (view: View) => string | number | undefined];

const time = (value: number | null): string => (value === null ? 'never' : formatDuration(1000 * value));

function sessionCell({ seconds, failed, unfinished }: View['sessions'][number]): string {
  return [time(seconds), failed > 0 && `${failed} failed`, unfinished > 0 && `${unfinished} cannot run`]
    .filter(Boolean)
    .join(', ');
}

function rowsFor(views: View[]): Row[] {
  const tiers = new Set(views.flatMap(({ tierUse }) => Object.keys(tierUse)));
  const percent = (part: number | undefined): string | undefined =>
    part === undefined ? undefined : `${Math.round(100 * part)}%`;
  const sessions = views[0]?.sessions.map(({ name }) => name) ?? [];
  return [
    ['time to finish', (view) => time(view.finishSeconds)],
    ['mean wait', (view) => time(view.meanWaitSeconds)],
    ['longest wait', (view) => time(view.longestWaitSeconds)],
    ...[...tiers].map((tier): Row => [
      tiers.size === 1 && tier === NO_TIER ? 'use of slots' : `use of ${tier}`,
      (view) => percent(view.tierUse[tier]),
    ]),
    ['wasted work', (view) => time(view.wastedSeconds)],
    ['redundant attempts', (view) => view.redundantAttempts],
    ['preemptions', (view) => view.preemptions],
    ...sessions.map((name): Row => [
      `session ${name}`,
      (view) => view.sessions.filter((session) => session.name === name).map(sessionCell)[0],
    ]),
  ];
}

export async function simulate(path: string, { json, seed }: SimulateOptions): Promise<void> {
  const { name, bytes } = await readInput(path);
  const file = readDocument(decodeText(bytes, name), name, simulationFile);
  const scenarios = new Scenarios(file, name, seed);
  const views: View[] = [];
  for (const variant of file.compare) {
    const scenario = await scenarios.of(variant);
    const { tiers } = checkPoolSettings(mergePatch(file.settings, variant.settings));
    views.push(view(variant.name, run(scenario, seed), tierNames(tiers)));
  }
  if (json) return printJsonList([views]);

  const columns: Columns<Row> = { ' ': ([label]) => label };
  views.forEach((each, at) => (columns[`${at + 1}: ${each.name}`] = ([, cell]) => cell(each)));
  await printTable([rowsFor(views)], columns, '');
}
