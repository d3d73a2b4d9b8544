/** `npm run bench -- [--json] [NAME...]`. It exits with 1 if a bound is not met. */
import { parseArgs } from 'node:util';
import { cleanUp } from '@gridloom/harness';
import { busy } from './busy.ts';
import { commands } from './commands.ts';
import { compute } from './compute.ts';
import { dashboard } from './dashboard.ts';
import { data, dataFolder, dataSizes } from './data.ts';
import { failures } from './failures.ts';
import { type Benchmark, describe, type Findings, isMet } from './figures.ts';
import { growth } from './growth.ts';
import { idle } from './idle.ts';
import { latency } from './latency.ts';
import { memory } from './memory.ts';
import { python } from './python.ts';
import { recovery } from './recovery.ts';
import { references } from './references.ts';
import { rescheduling } from './rescheduling.ts';
import { scheduler } from './scheduler.ts';
import { slots } from './slots.ts';
import { start } from './start.ts';
import { throughput } from './throughput.ts';
import { workflows } from './workflows.ts';

const BENCHMARKS: Benchmark[] = [
  throughput,
  python,
  latency,
  data,
  dataSizes,
  dataFolder,
  start,
  busy,
  slots,
  compute,
  failures,
  commands,
  growth,
  memory,
  idle,
  workflows,
  references,
  recovery,
  dashboard,
  rescheduling,
  scheduler,
];

const { values, positionals } = parseArgs({ options: { json: { type: 'boolean' } }, allowPositionals: true });
const unknown = positionals.find((name) => !BENCHMARKS.some((benchmark) => benchmark.name === name));
if (unknown !== undefined) {
  console.error(`there is no benchmark "${unknown}"; there are ${BENCHMARKS.map(({ name }) => name).join(', ')}`);
  process.exit(2);
}

const findings: Record<string, Findings> = {};
for (const benchmark of BENCHMARKS.filter(({ name }) => positionals.length === 0 || positionals.includes(name))) {
  const say = values.json ? console.error : console.log;
  say(`${benchmark.name}: ${benchmark.description}`);
  const found = await benchmark.run().finally(cleanUp);
  findings[benchmark.name] = found;
  say(`${describe(found)}\n`);
}
if (values.json) console.log(JSON.stringify(findings, undefined, 2));
process.exitCode = Object.values(findings).every(({ checks }) => checks.every(isMet)) ? 0 : 1;
