/** REST, plain gRPC and the probes, as programs other than the SDK use them. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { protoPath as healthProto } from 'grpc-health-check';
import { cleanUp, ROOT, TestGrid, until } from '@gridloom/harness';
import { bearing, callWith, dial as dialAt, hangUp, v1 } from '../grpc.ts';
import { collect, metric } from '../support.ts';

let grid;

beforeAll(async () => {
  grid = await TestGrid.start();
});
afterAll(async () => {
  hangUp();
  await cleanUp();
});

const dial = (Service, address = grid.connection.brokers[0]) => dialAt(Service, address);
const withToken = (token = grid.connection.token) => bearing(token);
const call = (client, method, request, metadata = withToken()) => callWith(client, method, request, metadata);

describe('REST', () => {
  test('takes a session file, and shows the session and its tasks in pages', async () => {
    const posted = await grid.rest('POST', '/sessions', { name: 'over REST', tasks: [{ run: 'true', repeat: 5 }] });
    expect(posted).toMatchObject({ status: 201, body: { name: 'over REST', counts: { total: 5 } } });
    const { id } = posted.body;
    await until(async () => (await grid.rest('GET', `/sessions/${id}`)).body.state === 'succeeded');

    const first = (await grid.rest('GET', `/sessions/${id}/tasks?limit=3`)).body;
    const second = (await grid.rest('GET', `/sessions/${id}/tasks?limit=3&cursor=${first.nextCursor}`)).body;
    expect([...first.items, ...second.items].map(({ index }) => index)).toEqual([0, 1, 2, 3, 4]);
    expect(second.nextCursor).toBeNull();
    expect((await grid.rest('GET', '/sessions?limit=1')).body.items).toMatchObject([{ id }]);
  });

  test('pauses, reprioritises and cancels a session', async () => {
    const { id } = (await grid.rest('POST', '/sessions', { tasks: [{ run: 'sleep 600' }] })).body;
    const patch = async (change) => (await grid.rest('PATCH', `/sessions/${id}`, change)).body;
    expect(await patch({ state: 'paused', priority: 9 })).toMatchObject({ state: 'paused', priority: 9 });
    expect(await patch({ paused: false })).toMatchObject({ state: 'running', priority: 9 });
    expect(await patch({ state: 'cancelled' })).toMatchObject({ state: 'cancelled' });
  });

  test("cancels one task or all, and finds a task's output by its name", async () => {
    const tasks = [
      { name: 'first', run: 'echo hello; sleep 600' },
      { run: 'sleep 600', name: 'rest', repeat: 2 },
    ];
    const { id } = (await grid.rest('POST', '/sessions', { tasks })).body;
    const logs = async (task) => (await grid.rest('GET', `/sessions/${id}/logs?task=${task}`)).body;
    expect(await until(async () => (await logs('first')).items[0])).toMatchObject({ text: 'hello\n' });
    expect(await logs('rest')).toMatchObject({ status: 400, detail: 'several tasks are named "rest"; give an index' });

    const cancel = async (body) => (await grid.rest('POST', `/sessions/${id}/cancel`, body)).body;
    expect(await cancel({ task: 'first' })).toMatchObject({ state: 'running', counts: { cancelled: 1 } });
    expect(await cancel({})).toMatchObject({ state: 'cancelled', counts: { cancelled: 3 } });
  });

  test("shows the rescheduler's limits that are in effect, and lists pools as the command line does", async () => {
    await grid.setPool('default', { rescheduler: { average: { enabled: true, limit: 0.001 } } });
    const tasks = [{ run: 'true' }, { run: 'true', repeat: 3, require: [{ cel: 'engine.slots == 0' }] }];
    const options = { redundantRescheduling: true, taskMaxTime: '1h' };
    const { id } = (await grid.rest('POST', '/sessions', { tasks, options })).body;
    const activity = async () => (await grid.rest('GET', `/sessions/${id}/activity`)).body;
    const taskMaxTime = { name: 'taskMaxTime', ms: 3_600_000 };
    await until(async () => (await activity()).meanMs !== null);
    expect((await activity()).limits).toEqual([taskMaxTime]);
    await grid.rest('POST', `/sessions/${id}/cancel`, { task: 1 });
    expect((await activity()).limits).toEqual([{ name: 'average', ms: 50 }, taskMaxTime]);

    await grid.rest('DELETE', `/sessions/${id}`);
    expect((await activity()).status).toBe(404);
    expect((await grid.json('pool', 'list')).items).toEqual((await grid.rest('GET', '/pools')).body.items);
  });

  test('lists engines with what they know of their machine', async () => {
    const [{ properties, ...engine }] = (await grid.rest('GET', '/engines')).body.items;
    expect(engine).toMatchObject({ name: 'local-1', state: 'online', slots: 2, tier: null });
    expect(properties).toMatchObject({
      name: 'local-1',
      os: process.platform,
      arch: process.arch,
      hostname: expect.any(String),
      gpus: expect.any(Number),
    });
    for (const name of ['cores', 'memoryMb', 'freeMemoryMb', 'freeDiskMb', 'mflops'])
      expect(properties[name]).toBeGreaterThan(0);
  });

  test.each([
    ['GET', '/sessions/nonesuch', undefined, 404, 'there is no session'],
    ['GET', '/sessions/%00', undefined, 404, 'there is no session'],
    ['GET', '/nothing', undefined, 404, '/api/v1/nothing'],
    ['GET', '/sessions?limit=0', undefined, 400, 'limit: must be at least 1'],
    ['GET', '/sessions?cursor=x', undefined, 400, 'cursor'],
    ['POST', '/sessions', '{"tasks": [', 400, 'JSON'],
    ['POST', '/sessions', undefined, 400, 'missing'],
    ['POST', '/sessions', { tasks: [{ run: 'a', argv: ['a'] }] }, 400, 'tasks[0]: give either run or argv'],
    ['POST', '/sessions', { tasks: [{ run: 'a', repeat: 2e6 }] }, 400, 'at most 1000000 tasks'],
    [
      'POST',
      '/sessions',
      { tasks: [{ run: 'a' }, { run: 'b', require: [{ property: 'a', op: 'matches', value: '(' }] }] },
      400,
      'tasks[1].require[0].value',
    ],
    ['PATCH', '/engines/nonesuch', {}, 404, 'there is no engine'],
    ['PATCH', '/engines/local-1', { properties: { slots: 9 } }, 400, 'properties.slots'],
  ])('%s %s with %j is a problem with status %d', async (method, path, body, status, detail) => {
    const before = (await grid.rest('GET', '/sessions')).body.items.length;
    expect(await grid.rest(method, path, body)).toEqual({
      status,
      type: expect.stringContaining('application/problem+json'),
      body: { type: 'about:blank', title: expect.any(String), status, detail: expect.stringContaining(detail) },
    });
    expect((await grid.rest('GET', '/sessions')).body.items).toHaveLength(before);
  });

  test('describes its routes in OpenAPI', async () => {
    const { manager } = grid.connection;
    const document = await (await fetch(`${manager}/api/v1/openapi.json`)).json();
    expect(JSON.stringify(document.paths['/api/v1/sessions'].post.requestBody)).toMatch(/maxRetries/);
    expect(JSON.stringify(document.paths['/api/v1/sessions/{id}'].get.responses[200])).toMatch(/succeeded/);
    for (const [, name] of JSON.stringify(document).matchAll(/"\$ref":"([^"]*)"/g))
      expect(document).toHaveProperty(name.split('/').slice(1));
  });
});

describe('gRPC', () => {
  test('a client made from the .proto files alone ships a module and reads its results', async () => {
    const sessions = dial(v1.SessionService);
    const { hash } = await call(dial(v1.BlobService), 'putBlob', {
      data: Buffer.from('export default (text) => text.length'),
    });
    const opening = { spec: { environment: { module: hash } }, key: 'once' };
    const sessionId = (await call(sessions, 'openSession', opening)).session.id;
    expect((await call(sessions, 'openSession', opening)).session.id).toBe(sessionId);

    const batch = {
      sessionId,
      key: 'batch',
      tasks: [{ input: { json: '"abc"' } }, { input: { raw: Buffer.alloc(100_000) } }],
    };
    const answers = await Promise.all([1, 2, 3].map(() => call(sessions, 'submitTasks', batch)));
    await call(sessions, 'closeSession', { sessionId });
    answers.push(await call(sessions, 'submitTasks', batch));
    expect(answers.map(({ firstIndex }) => firstIndex)).toEqual([0, 0, 0, 0]);

    const results = (await collect(sessions.streamResults({ sessionId }, withToken()))).flatMap(
      (response) => response.results,
    );
    expect(results.map(({ index, value }) => [index, value.json]).sort()).toEqual([
      [0, '3'],
      [1, '100000'],
    ]);
  });

  test.each([
    ['getSession', { sessionId: 'nonesuch' }, 'NOT_FOUND'],
    ['streamResults', { sessionId: 'nonesuch' }, 'NOT_FOUND'],
    ['openSession', { spec: { priority: 11 } }, 'INVALID_ARGUMENT'],
    ['openSession', { spec: { name: 'a\0b' } }, 'INVALID_ARGUMENT'],
    ['openSession', { spec: { pool: 'a:b' } }, 'INVALID_ARGUMENT'],
    ['openSession', { spec: { require: [{}] } }, 'INVALID_ARGUMENT'],
    ['openSession', { spec: { environment: { module: 'f'.repeat(64) } } }, 'INVALID_ARGUMENT'],
  ])('%s with %j is %s', async (method, request, status) => {
    await expect(call(dial(v1.SessionService), method, request)).rejects.toMatchObject({
      code: grpc.status[status],
    });
  });

  test('health needs no token, and reflection lets a tool call what it has never seen', async () => {
    const { Health } = grpc.loadPackageDefinition(loadSync(healthProto, { enums: String })).grpc.health.v1;
    for (const address of [grid.connection.join, grid.connection.brokers[0]]) {
      await until(async () => (await call(dial(Health, address), 'check', {}, withToken(''))).status === 'SERVING');
    }
    const url = `http://${grid.connection.brokers[0]}/gridloom.v1.AdminService/ListEngines`;
    const flags = ['curl', '--protocol', 'grpc', '--http2-prior-knowledge', '-H', '@-', '--reflect-header', '*', url];
    const answer = execFileSync(join(ROOT, 'node_modules/.bin/buf'), flags, {
      input: `authorization: Bearer ${grid.connection.token}\n`,
      encoding: 'utf8',
    });
    expect(JSON.parse(answer).engines).toMatchObject([{ name: 'local-1' }]);
  });
});

describe('every service', () => {
  test('has health, readiness and metrics, with no token', async () => {
    const { metrics } = grid.connection;
    expect(metrics).toHaveLength(3);
    for (const url of metrics) {
      for (const probe of ['healthz', 'readyz']) expect((await fetch(url.replace('metrics', probe))).status).toBe(200);
      const series = (await (await fetch(url)).text()).split('\n').filter((line) => /^[^#]/.test(line));
      expect(series.filter((line) => !line.startsWith('gridloom_') || line.includes('local-1'))).toEqual([]);
    }

    const succeeded = () => metric(metrics, 'gridloom_tasks_ended_total{pool="default",state="succeeded"}');
    const before = await succeeded();
    await grid.cli(['run', '-'], { stdin: 'true\ntrue' });
    expect((await succeeded()) - before).toBe(2);
    expect(await metric(metrics, 'gridloom_leader{pool="default"}')).toBe(1);
  });

  test('logs lines of JSON, with no secret and no error in them', () => {
    const { stderr } = grid.up;
    const entries = stderr
      .split('\n')
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line));
    expect(new Set(entries.map(({ service }) => service))).toEqual(new Set(['manager', 'broker', 'engine']));
    expect(entries.filter(({ level }) => level === 'error')).toEqual([]);
    for (const secret of [grid.connection.token, new URL(grid.databaseUrl).password])
      expect(stderr).not.toContain(secret);
  });
});
