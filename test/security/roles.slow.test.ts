/** Who may call what. A route or method that is not in these tables fails the test. */
import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { cleanUp, TestGrid } from '@gridloom/harness';
import { bearing, callWith, dial, hangUp, v1 } from '../grpc.ts';

const ADMINS = ['admin'];
const SUBMITTERS = [...ADMINS, 'user'];
const READERS = [...SUBMITTERS, 'viewer'];
const ROLES = [...READERS, 'engine'];

const table = (...rows) => Object.fromEntries(rows.flatMap(([roles, names]) => names.map((name) => [name, roles])));

const ROUTES = table(
  [ROLES, ['GET /brokers', 'GET /me']],
  [READERS, ['GET /sessions/{id}/activity', 'GET /sessions/{id}/failures', 'GET /sessions/{id}/logs']],
  [READERS, ['GET /sessions', 'GET /sessions/{id}', 'GET /sessions/{id}/tasks', 'GET /sessions/{id}/explain']],
  [READERS, ['GET /sessions/{id}/blacklist', 'GET /sessions/{id}/greylist', 'GET /blacklists', 'GET /libraries']],
  [
    SUBMITTERS,
    [
      'POST /sessions/{id}/cancel',
      'POST /sessions/{id}/migrate',
      'POST /sessions/{id}/retry',
      'POST /sessions/{id}/skip',
      'DELETE /libraries/{name}/{version}',
    ],
  ],
  [READERS, ['GET /sessions/{id}/results', 'GET /sessions/{id}/results/{task}']],
  [READERS, ['GET /sessions/{id}/files', 'GET /sessions/{id}/files/{task}/{path}']],
  [ADMINS, ['PATCH /groups/{name}']],
  [READERS, ['GET /engines', 'GET /engines/{name}', 'GET /pools', 'GET /pools/{name}', 'GET /users/{name}']],
  [SUBMITTERS, ['POST /sessions', 'PATCH /sessions/{id}', 'DELETE /sessions/{id}', 'PATCH /users/{name}']],
  [SUBMITTERS, ['PUT /sessions/{id}/blacklist/{engine}', 'DELETE /sessions/{id}/blacklist/{engine}']],
  [ADMINS, ['PATCH /engines/{name}', 'DELETE /engines/{name}/blacklists', 'PATCH /pools/{name}', 'GET /audit']],
  [
    ADMINS,
    ['GET /tokens', 'POST /tokens', 'DELETE /tokens/{id}', 'GET /webhooks', 'POST /webhooks', 'DELETE /webhooks'],
  ],
);

const METHODS = table(
  [ROLES, ['GetBlob', 'GetBlobs']],
  [
    [...SUBMITTERS, 'engine'],
    ['PutBlob', 'PutBlobs', 'HasBlob', 'HasBlobs'],
  ],
  [
    [...ADMINS, 'engine'],
    ['Login', 'Work', 'ReadState', 'ReadResults'],
  ],
  [READERS, ['GetSession', 'WatchSession', 'ListSessions', 'ListTasks', 'StreamResults', 'ListLogs', 'Explain']],
  [
    READERS,
    ['ListEngines', 'ListBlacklists', 'ListPools', 'GetPool', 'GetUser', 'ListLibraries', 'ListEngineCommands'],
  ],
  [SUBMITTERS, ['UpdateState', 'MigrateTasks', 'RetryTasks', 'SkipTasks', 'PushLibrary', 'RemoveLibrary']],
  [ROLES, ['ListOutputs']],
  [ADMINS, ['UpdateGroup']],
  [SUBMITTERS, ['OpenSession', 'SubmitTasks', 'CloseSession', 'CancelSession', 'CancelTasks', 'UpdateSession']],
  [SUBMITTERS, ['WithdrawTasks']],
  [SUBMITTERS, ['RequireFeatures', 'SubmitBatches', 'DeleteSession', 'SetBlacklisted', 'UpdateUser']],
  [ADMINS, ['UpdateEngine', 'ClearBlacklists', 'UpdatePool', 'CreateToken', 'ListTokens', 'RevokeToken']],
  [ADMINS, ['AllowWebhook', 'ListWebhooks', 'RemoveWebhook', 'ListAuditEntries']],
);

let grid, clients;
const tokens = { none: '', wrong: 'gridloom_wrong' };

beforeAll(async () => {
  grid = await TestGrid.start();
  for (const role of ROLES)
    tokens[role] = (await grid.rest('POST', '/tokens', { name: `some-${role}`, role })).body.token;
  const { join, brokers } = grid.connection;
  const services = Object.values(v1).filter(({ service }) => service);
  clients = Object.fromEntries(
    services.flatMap((Service) => {
      const client = dial(Service, Service === v1.LoginService ? join : brokers[0]);
      return Object.keys(Service.service).map((method) => [method, client]);
    }),
  );
});
afterAll(async () => {
  hangUp();
  await cleanUp();
});

async function rest(route, token, values = {}, body = {}) {
  const [method, path] = route.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 'some-user').split(' ');
  const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
  const request = { method, headers, body: method === 'GET' ? undefined : JSON.stringify(body) };
  const response = await fetch(`${grid.connection.manager}/api/v1${path}`, request);
  return { status: response.status, text: await response.text() };
}

const rpc = (method, token, request) => callWith(clients[method], method, request, bearing(token));
const statusOf = (call) =>
  call.then(
    () => 'OK',
    ({ code }) => status[code],
  );

/** What each caller gets, and what they should get. */
async function verdicts(allowed, verdictFor) {
  const [actual, expected] = [{}, {}];
  for (const [caller, token] of Object.entries(tokens)) {
    actual[caller] = (await verdictFor(token)) ?? 'admitted';
    expected[caller] = allowed.includes(caller) ? 'admitted' : ROLES.includes(caller) ? 'forbidden' : 'unknown';
  }
  return [actual, expected];
}

test('the tables have every route and every method', async () => {
  const { paths } = JSON.parse((await rest('GET /openapi.json')).text);
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path.replace('/api/v1', '')}`),
  );
  expect(routes.sort()).toEqual(Object.keys(ROUTES).sort());
  expect(Object.keys(clients).sort()).toEqual(Object.keys(METHODS).sort());
});

test.each(Object.entries(ROUTES))('%s is for %j', async (route, allowed) => {
  const [actual, expected] = await verdicts(
    allowed,
    async (token) => ({ 401: 'unknown', 403: 'forbidden' })[(await rest(route, token)).status],
  );
  expect(actual).toEqual(expected);
});

test.each(Object.entries(METHODS))('%s is for %j', async (method, allowed) => {
  const names = { UNAUTHENTICATED: 'unknown', PERMISSION_DENIED: 'forbidden', UNIMPLEMENTED: 'missing' };
  const request = method === 'UpdateUser' ? { name: 'some-user' } : {};
  const [actual, expected] = await verdicts(
    allowed,
    async (token) => names[await statusOf(rpc(method, token, request))],
  );
  expect(actual).toEqual(expected);
});

test("to a user, another's session does not exist, by any route or method", async () => {
  const other = (await grid.json('token', 'create', 'other')).token;
  const { id } = JSON.parse((await rest('POST /sessions', other, {}, { tasks: [{ run: 'sleep 600' }] })).text);
  const values = { id, engine: 'elsewhere' };
  expect((await rest('PUT /sessions/{id}/blacklist/{engine}', other, values)).status).toBeLessThan(300);

  for (const route of Object.keys(ROUTES).filter((name) => name.includes('/sessions/{id}')))
    expect([
      route,
      (
        await rest(
          route.replace(/logs$/, 'logs?task=0'),
          tokens.user,
          values,
          route.startsWith('PATCH') ? { priority: 1 } : { task: 0 },
        )
      ).status,
    ]).toEqual([route, 404]);

  const takesSession = (method) => v1[`${method}Request`].type.field.some(({ name }) => name === 'sessionId');
  const methods = Object.keys(METHODS).filter((method) => takesSession(method) && METHODS[method].includes('user'));
  expect(methods.length).toBeGreaterThan(12);
  const request = {
    sessionId: id,
    engine: 'elsewhere',
    priority: 1,
    indexes: [0],
    tasks: [{ command: { run: 'true' } }],
  };
  for (const method of methods)
    expect([method, await statusOf(rpc(method, tokens.user, request))]).toEqual([method, 'NOT_FOUND']);

  for (const route of ['GET /sessions', 'GET /blacklists']) {
    expect((await rest(route, tokens.user)).text).not.toContain(id);
    for (const token of [other, tokens.viewer, tokens.admin]) expect((await rest(route, token)).text).toContain(id);
  }
  expect(JSON.parse((await rest('GET /sessions/{id}', other, values)).text)).toMatchObject({
    state: 'running',
    owner: 'other',
  });
  expect((await rest('PATCH /users/{name}', tokens.user, { name: 'other' })).status).toBe(403);
});

test("a blob's hash gives it neither to another user nor to an engine that has no task of it", async () => {
  const other = (await grid.json('token', 'create', 'other')).token;
  const { hash } = await rpc('PutBlob', other, { data: Buffer.from('export default () => "private";') });
  const spec = { environment: { module: hash } };
  await rpc('OpenSession', other, { spec });
  expect(await statusOf(rpc('GetBlob', other, { hash }))).toBe('OK');
  for (const role of ['user', 'engine'])
    expect(await statusOf(rpc('GetBlob', tokens[role], { hash }))).toBe('NOT_FOUND');
  expect(await rpc('HasBlob', tokens.user, { hash })).toEqual({ stored: false });
  expect(await statusOf(rpc('OpenSession', tokens.user, { spec }))).toBe('INVALID_ARGUMENT');
});
