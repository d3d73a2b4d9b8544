/** Every name that a release gave its users is still there, as its own files and programs list them. */
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import ts from 'typescript';
import { parse, parseAllDocuments } from 'yaml';
import { cleanUp, freePort, ROOT, scratch, untilItSays } from '@gridloom/harness';
import { CHART, helm } from '../deployment/chart.ts';
import { narrowings } from './schemas.ts';
import { releases, today } from './version.ts';

afterAll(cleanUp);

const read = ({ root }, path) => readFileSync(join(root, path), 'utf8');

/** The `known` names make sure that the list was really read. */
function expectKept(released, now, known) {
  expect(released).toEqual(expect.arrayContaining(known));
  expect(released.filter((name) => !now.includes(name))).toEqual([]);
}

/** Commands, flags with whether they take a value, their choices, and variables. */
async function commandLine(version, path = []) {
  const { stdout } = await version.start([...path, '--help']).ended;
  const [help] = stdout.split(/^Examples?:/m);
  const flags = [...help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( <)?/gm)].flatMap(([, short, long, value]) =>
    [short, long].filter(Boolean).map((flag) => (value ? `${flag} VALUE` : flag)),
  );
  const choices = [...help.matchAll(/choices:((?:\s+"[^"]+",?)+)/g)].flatMap(([, list]) => list.match(/"[^"]+"/g));
  const names = ['', ...flags, ...choices, ...(help.match(/\b[A-Z]+_[A-Z_]+\b/g) ?? [])].map((name) =>
    [...path, name].join(' ').trim(),
  );
  const below = /\[command\]/.test(help.split('\n')[0]) ? [...help.matchAll(/^ {2}([a-z]+)(?= [ [<])/gm)] : [];
  for (const [, name] of below) if (name !== 'help') names.push(...(await commandLine(version, [...path, name])));
  return names;
}

/** What a grid that has done some work serves. */
async function served(version) {
  const grid = await version.up();
  const port = await freePort();
  await untilItSays(grid.start(['engine', '--http-port', port, '--cache', scratch()]), 'the engine is ready');
  await grid.cli(['run', '--max-retries', 1, '-'], { stdin: 'true\nfalse\n' });
  const urls = [...grid.connection.metrics, `http://127.0.0.1:${port}/metrics`];
  const text = (await Promise.all(urls.map(async (url) => (await fetch(url)).text()))).join('');
  const types = [...text.matchAll(/^# TYPE (gridloom_(?!nodejs_|process_).*)/gm)].map(([, type]) => type);
  const labels = [...text.matchAll(/^(gridloom_(?!nodejs_|process_)\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    pairs.match(/\w+(?==")/g).map((label) => `${name}{${label}}`),
  );
  return { metrics: [...types, ...labels], api: (await grid.rest('GET', '/openapi.json')).body };
}

/** The path of every field in a value. */
const pathsOf = (value, path = '') =>
  typeof value === 'object' && value !== null
    ? Object.entries(value).flatMap(([key, inner]) => [`${path}/${key}`, ...pathsOf(inner, `${path}/${key}`)])
    : [];

const operationsOf = ({ paths }) =>
  Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => [`${method} ${path}`, operation]),
  );

function routesOf(api) {
  return operationsOf(api).flatMap(([route, { parameters = [], responses }]) => [
    route,
    ...parameters.map(({ name }) => `${route} takes ${name}`),
    ...pathsOf(responses)
      .filter((path) => /^\/\d+$|\/properties\/\w+$/.test(path))
      .map((path) => `${route} gives ${path}`),
  ]);
}

describe.each(releases)('since $name', (release) => {
  test('buf finds no break in the protocol, and would find one', () => {
    const breaking = (now, against) =>
      spawnSync(join(ROOT, 'node_modules/.bin/buf'), ['breaking', now, '--against', against], { encoding: 'utf8' });
    const [released, now] = [release, today].map(({ root }) => join(root, 'libs/proto'));
    expect(breaking(now, released)).toMatchObject({ status: 0, stdout: '' });
    const emptied = scratch();
    writeFileSync(join(emptied, 'other.proto'), 'syntax = "proto3";');
    expect(breaking(emptied, released).stdout).toContain('was deleted');
  });

  test('no migration has changed', () => {
    const files = readdirSync(join(release.root, 'prisma/migrations'), { recursive: true });
    const scripts = files.filter((name) => name.endsWith('.sql')).map((name) => `prisma/migrations/${name}`);
    expect(scripts).not.toEqual([]);
    for (const path of scripts) expect(read(today, path)).toBe(read(release, path));
  });

  test('the command line has every command, flag and variable', async () => {
    const [released, now] = await Promise.all([release, today].map((version) => commandLine(version)));
    expectKept(released, now, ['run -R', 'token create --role VALUE', 'run "alfred"', 'engine GRIDLOOM_JOIN']);
  });

  test('the package has every entry and export', () => {
    const exportsOf = (version) =>
      Object.entries(JSON.parse(read(version, 'package.json')).exports).flatMap(([entry, { types }]) => {
        if (!types) return [entry];
        const program = ts.createProgram([join(version.root, types)], { module: ts.ModuleKind.NodeNext, types: [] });
        const checker = program.getTypeChecker();
        const module = checker.getSymbolAtLocation(program.getSourceFile(join(version.root, types)));
        return checker.getExportsOfModule(module).flatMap((symbol) => {
          const members = checker.getPropertiesOfType(checker.getDeclaredTypeOfSymbol(symbol));
          const names = members.map(({ name }) => `${symbol.name}.${name}`).filter((name) => !/[#@]/.test(name));
          return [symbol.name, ...names].map((name) => `${entry} ${name}`);
        });
      });
    expectKept(exportsOf(release), exportsOf(today), [
      '. Session.map',
      '. TaskContext.checkpoint',
      './testing runTask',
    ]);
  });

  test.each(['schemas/session.json', 'deploy/helm/values.schema.json'])('%s takes all that it took', (path) => {
    const [released, now] = [release, today].map((version) => JSON.parse(read(version, path)));
    expect(narrowings(released, now)).toEqual([]);
  });

  test('the chart has every value, and renders its values and examples', () => {
    const values = (version) => pathsOf(parse(read(version, 'deploy/helm/values.yaml')));
    expectKept(values(release), values(today), ['/engineDefaults/slots']);
    const chart = join(release.root, 'deploy/helm');
    const examples = readdirSync(join(chart, 'examples')).map((name) => `examples/${name}`);
    // Kubernetes refuses an upgrade that changes a selector, and a renamed object would lose its volume or its address.
    const objects = (folder, file) =>
      parseAllDocuments(helm('template', 'grid', folder, '--values', join(chart, file)))
        .map((document) => document.toJS())
        .filter(Boolean)
        .map(({ kind, metadata, spec }) => JSON.stringify([kind, metadata.name, spec?.selector]));
    for (const file of ['values.yaml', ...examples])
      expectKept(objects(chart, file), objects(CHART, file), [expect.stringContaining('grid-gridloom-broker')]);
  });

  describe('a grid', () => {
    let released, now;
    beforeAll(async () => void ([released, now] = await Promise.all([served(release), served(today)])));

    test('has every metric, with its type and its labels', () => {
      expectKept(released.metrics, now.metrics, ['gridloom_tasks_ended_total{state}', 'gridloom_engine_slots gauge']);
    });

    test('has every route, with its parameters and its fields, and takes every body that it took', () => {
      expectKept(routesOf(released.api), routesOf(now.api), [expect.stringMatching(/^post .*\/sessions$/)]);
      const bodies = (api) =>
        operationsOf(api).flatMap(([route, { requestBody }]) =>
          requestBody ? [[route, requestBody.content['application/json'].schema]] : [],
        );
      const schemaOf = (api) => ({ ...api, properties: Object.fromEntries(bodies(api)) });
      expect(bodies(released.api)).not.toEqual([]);
      expect(narrowings(schemaOf(released.api), schemaOf(now.api))).toEqual([]);
    });
  });
});

test.each([
  ['a field that is gone', { properties: { a: {} } }, { properties: {} }],
  ['a field that is now required', { properties: { a: {} } }, { properties: { a: {} }, required: ['a'] }],
  ['a lost choice', { items: { enum: [1, 2] } }, { items: { enum: [1] } }],
  ['a lower maximum', { maximum: 9 }, { maximum: 8 }],
  ['a lost alternative', { anyOf: [{ type: 'string' }, { type: 'number' }] }, { type: 'string' }],
  ['another type behind a reference', { type: 'string' }, { $ref: '#/$defs/a', $defs: { a: { type: 'number' } } }],
])('the comparison of schemas finds %s', (_, released, now) => {
  expect(narrowings(released, now)).toHaveLength(1);
  expect(narrowings(released, { anyOf: [released, { type: 'null' }] })).toEqual([]);
});
