/** Metrics, alerts, the dashboard and traces, against a real Prometheus and a working grid. */
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { connect } from 'gridloom';
import { cleanUp, freePort, ROOT, Running, scratch, TestGrid, until } from '@gridloom/harness';
import { fileWith, fixture, Gate, Ledger, range } from '../support.ts';
import { CHART, render } from './chart.ts';
import { startReceiver } from '../servers/receiver.ts';

const ALERTS = join(CHART, 'files/alerts.yaml');
const RULE_TESTS = join(ROOT, 'test/deployment/alerts.test.yaml');
const { rules } = parse(readFileSync(ALERTS, 'utf8')).groups[0];
const panels = JSON.parse(readFileSync(join(CHART, 'files/dashboard.json'), 'utf8'))
  .panels.flatMap(({ targets = [] }) => targets)
  .map(({ expr }) => expr.replace(/\$release|\$pool/g, '.*').replaceAll('$__rate_interval', '1m'));

let grid, client, collector, prometheus;

async function query(expression) {
  const answer = await (
    await fetch(`http://${prometheus}/api/v1/query?query=${encodeURIComponent(expression)}`)
  ).json();
  if (answer.status !== 'success') throw new Error(`${expression}: ${answer.error}`);
  return answer.data.result.map(({ value }) => Number(value[1]));
}
const comesTo = (expression, value) => until(async () => (await query(expression))[0] === value);

function promtool(args, input) {
  const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  return status === 0 ? 'passed' : stdout + stderr;
}

beforeAll(async () => {
  collector = await startReceiver();
  grid = await TestGrid.start({ env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_BSP_SCHEDULE_DELAY: '200' } });
  const engineGroups = {
    plain: { slots: 2, maxEngines: 10, properties: {} },
    gpu: { slots: 2, maxEngines: 10, properties: { gpus: 1 } },
  };
  await grid.setPool('default', { engineGroups });

  const targets = grid.connection.metrics.map((url) => new URL(url).host);
  const labels = { namespace: 'grids', release: 'grid' };
  const config = {
    global: { scrape_interval: '1s' },
    scrape_configs: [{ job_name: 'grid', static_configs: [{ targets, labels }] }],
  };
  prometheus = `127.0.0.1:${await freePort()}`;
  new Running('prometheus', [
    `--config.file=${fileWith('prometheus.yml', config)}`,
    `--storage.tsdb.path=${scratch()}`,
    `--web.listen-address=${prometheus}`,
  ]);

  client = await connect({ data: grid.data });
  const session = await client.openSession({ module: fixture('act.mjs'), options: { maxRetries: 1 } });
  await session.map(range(500).map((value) => ({ value, fails: value === 0 ? 1 : 0 })));
  await comesTo('sum(up)', 3);
});
afterAll(async () => {
  await client?.close();
  await cleanUp();
});

test('Prometheus sees what the grid has done', async () => {
  await comesTo('sum(gridloom_tasks_ended_total{state="succeeded"})', 500);
  expect(await query('sum(gridloom_retries_total)')).toEqual([1]);
  expect(await query('sum(gridloom_task_run_seconds_count)')).toEqual([500]);
  // A spare task that is given back is handed out, and counted, again.
  expect((await query('sum(gridloom_task_wait_seconds_count)'))[0]).toBeGreaterThanOrEqual(500);
  expect(await query('sum(gridloom_leader)')).toEqual([1]);
});

test("promtool passes every service's metrics, and the manual names each of them", async () => {
  const manual = readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8');
  for (const url of grid.connection.metrics) {
    const text = await (await fetch(url)).text();
    expect(promtool(['check', 'metrics'], text)).toBe('passed');
    const names = text.match(/(?<=# TYPE gridloom_)(?!process_|nodejs_)\w+/g);
    expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
  }
});

test('every alert is tested, and in the manual', () => {
  expect(promtool(['test', 'rules', RULE_TESTS])).toBe('passed');
  for (const path of [RULE_TESTS, join(ROOT, 'docs/monitoring.md')])
    expect(rules.filter(({ alert }) => !readFileSync(path, 'utf8').includes(alert))).toEqual([]);
  const rendered = render('production').find(({ kind }) => kind === 'PrometheusRule').spec;
  expect(promtool(['check', 'rules', fileWith('rules.yml', rendered)])).toBe('passed');
});

test('every series that a panel or rule selects exists, and every query runs', async () => {
  const expressions = [...panels, ...rules.map(({ expr }) => expr)];
  expect(expressions.length).toBeGreaterThan(25);
  const missing = [];
  for (const expression of expressions) {
    await query(expression);
    for (const selector of expression.match(/gridloom_\w+(\{[^}]*\})?/g))
      if ((await query(selector)).length === 0) missing.push(selector);
  }
  // This grid has no TLS. test/production/renewal reads that series from one that has.
  expect(missing).toEqual([expect.stringContaining('gridloom_certificate_expiry_timestamp_seconds')]);
});

test("KEDA's query takes a group from zero to what its work can use, and back, and scaling down loses nothing", async () => {
  const values = {
    engineGroups: { gpu: { autoscaling: { kind: 'keda' } } },
    monitoring: { prometheusUrl: 'http://prometheus' },
  };
  const wanted = render(values).find(({ kind }) => kind === 'ScaledObject').spec.triggers[0].metadata.query;
  await comesTo(wanted, 0);

  const [gate, ledger] = [new Gate(), new Ledger()];
  const session = await client.openSession({
    module: fixture('act.mjs'),
    require: [{ property: 'group', op: 'equal', value: 'gpu' }],
    options: { maxRetries: 0 },
  });
  const mapped = session.map(range(6).map((value) => ({ value, gate: gate.path, ledger: ledger.path })));
  await comesTo(wanted, 6);
  expect(await query(wanted.replace('gpu', 'plain'))).toEqual([0]);
  await session.pause();
  await comesTo(wanted, 0);
  await session.resume();

  const options = { slots: 2, properties: { group: 'gpu', gpus: 1 } };
  const [leaving] = await Promise.all(['gpu-1', 'gpu-2'].map((name) => grid.addEngine(name, options)));
  await until(() => ledger.lines.length === 4);
  await leaving.stop();
  gate.open();
  expect(await mapped).toEqual(range(6));
  await comesTo(wanted, 0);
});

test('a collector gets a span for each batch, and none for each task', async () => {
  const spans = () =>
    collector.requests
      .flatMap(({ body }) => JSON.parse(body).resourceSpans)
      .flatMap(({ scopeSpans }) => scopeSpans)
      .flatMap(({ spans }) => spans);
  await until(() => ['submit', 'round'].every((name) => spans().some((span) => span.name === name)));
  expect(spans().filter(({ name }) => name === 'submit').length).toBeLessThan(20);
});
