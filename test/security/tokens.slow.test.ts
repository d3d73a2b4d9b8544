/** Where tokens come from, and how they end. */
import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import pg from 'pg';
import { cleanUp, freePort, gridloom, TestGrid, until, untilItSays } from '@gridloom/harness';
import { bearing, callWith, dial, hangUp, v1 } from '../grpc.ts';
import { range } from '../support.ts';
import { startReceiver } from '../servers/receiver.ts';

let grid;
beforeAll(async () => {
  grid = await TestGrid.start({ engines: 0 });
});
afterAll(async () => {
  hangUp();
  await cleanUp();
});

const get = (url, token) => fetch(url, { headers: token ? { authorization: `Bearer ${token}` } : {} });

/** Another manager on the grid's database. Gives the URL of its API. */
async function startManager(flags, env = {}) {
  const port = await freePort();
  gridloom(['manager', '--port', port, '--join-port', 0, ...flags], {
    env: { DATABASE_URL: grid.databaseUrl, ...env },
  });
  await until(async () => (await fetch(`http://127.0.0.1:${port}/readyz`)).ok);
  return `http://127.0.0.1:${port}/api/v1`;
}

/** Opens a stream that would never end by itself. `ended` gives its status. */
async function watchSomething(token) {
  const sessions = dial(v1.SessionService, grid.connection.brokers[0]);
  const { session } = await callWith(sessions, 'openSession', { spec: {} }, bearing(token));
  const stream = sessions.watchSession({ sessionId: session.id }, bearing(token));
  await once(stream, 'data');
  return { ended: once(stream, 'error').then(([{ code }]) => status[code]) };
}

test('revoking a token ends its streams and its calls', async () => {
  const { id, token } = await grid.json('token', 'create', 'ann');
  const { ended } = await watchSomething(token);
  expect(await grid.cli(['token', 'revoke', id])).toMatchObject({ code: 0 });
  expect(await ended).toBe('UNAUTHENTICATED');
  expect((await get(`${grid.connection.manager}/api/v1/sessions`, token)).status).toBe(401);
  expect((await grid.json('token', 'list')).items).toContainEqual(
    expect.objectContaining({ id, revokedAt: expect.any(String) }),
  );
});

test('so does its expiry', async () => {
  const { token } = (await grid.rest('POST', '/tokens', { name: 'bob', expiresIn: '8s' })).body;
  const { ended } = await watchSomething(token);
  expect(await ended).toBe('UNAUTHENTICATED');
  await until(async () => (await get(`${grid.connection.manager}/api/v1/sessions`, token)).status === 401);
});

test('an engine whose token is revoked is cut off, and says why', async () => {
  const { id, token } = await grid.json('token', 'create', 'rack-1', '--role', 'engine');
  const engine = await grid.addEngine('revoked', { env: { GRIDLOOM_TOKEN: token } });
  await grid.cli(['token', 'revoke', id]);
  await until(() => engine.stderr.includes('the token was refused'));
  await until(async () => (await grid.rest('GET', '/engines')).body.items.length === 0);
  expect(await engine.stop()).toMatchObject({ code: 0 });
});

test('a token that is tied to a pool reaches no other, for a user or an engine', async () => {
  const as = async (...flags) => ({
    env: { GRIDLOOM_TOKEN: (await grid.json('token', 'create', 'dee', ...flags)).token },
  });
  const [free, tied, engine] = [
    await as(),
    await as('--pool', 'a', '--pool', 'b'),
    await as('--role', 'engine', '--pool', 'a'),
  ];
  const submit = (who, pool) => grid.cli(['submit', '-', '--pool', pool], { ...who, stdin: 'true' });
  const [elsewhere, own] = [(await submit(free, 'c')).stdout.trim(), (await submit(tied, 'a')).stdout.trim()];
  expect((await submit(tied, 'c')).stderr).toContain('may not use the pool c; it is for only a and b');
  expect((await grid.cli(['cancel', elsewhere], tied)).stderr).toContain('there is no session');
  expect(JSON.parse((await grid.cli(['sessions', '--json'], tied)).stdout).items).toMatchObject([{ id: own }]);

  await expect(grid.addEngine('stray', { pool: 'c', ...engine })).rejects.toThrow('may not use the pool c');
  const working = await grid.addEngine('own', { pool: 'a', ...engine });
  expect(await grid.cli(['wait', own], tied)).toMatchObject({ code: 0 });
  await working.stop();
  expect((await grid.json('token', 'list')).items).toContainEqual(
    expect.objectContaining({ role: 'user', pools: ['a', 'b'] }),
  );
  expect((await grid.cli(['token', 'create', 'x', '--role', 'admin', '--pool', 'a'])).stderr).toContain(
    'a user or an engine',
  );
});

test('a flood of bad tokens keeps no good one out', async () => {
  const { token } = await grid.json('token', 'create', 'eve');
  const statusOf = async (secret) => (await get(`${grid.connection.manager}/api/v1/me`, secret)).status;
  const flood = async (caller) => {
    const statuses = [];
    for (const at of range(40))
      statuses.push(await statusOf(at === 39 && caller === 0 ? token : `gridloom_${caller}_${at}`));
    return statuses;
  };
  expect((await Promise.all(range(50).map(flood))).flat().filter((status) => status !== 401)).toEqual([200]);
});

test('a token is in neither the database nor the audit log, which has what admins did', async () => {
  const { token } = await grid.json('token', 'create', 'root', '--role', 'admin');
  await grid.cli(['token', 'create', 'cy'], { env: { GRIDLOOM_TOKEN: token } });
  await grid.setPool('default', { policy: 'serial' });
  const entries = (await grid.json('audit')).items;
  expect(entries.slice(0, 3)).toMatchObject([
    { actor: 'admin', action: 'pool.update', target: 'default', detail: { policy: 'serial' } },
    { actor: 'root', action: 'token.create', target: 'cy' },
    { actor: 'admin', action: 'token.create', target: 'root' },
  ]);

  const db = new pg.Client(grid.databaseUrl);
  await db.connect();
  const { rows } = await db.query('SELECT t::text FROM tokens t').finally(() => db.end());
  expect(JSON.stringify(rows)).toContain('root');
  expect(JSON.stringify([rows, entries, grid.up.stderr])).not.toContain(token.slice(-20));
});

test.each(['manager', 'broker'])('a %s does not start without authentication', async (service) => {
  const { code, stderr } = await gridloom([service, '--port', 0], { env: { DATABASE_URL: grid.databaseUrl } }).ended;
  expect({ code, stderr }).toMatchObject({ code: 2, stderr: expect.stringContaining('--insecure-no-authentication') });
});

test('unless it is told to in so many words', async () => {
  expect((await get(`${await startManager(['--insecure-no-authentication'])}/audit`)).status).toBe(200);
});

test('a user over the rate limit is refused, and another is not', async () => {
  const api = await startManager(['--rate-limit', 2], { GRIDLOOM_TOKEN: grid.connection.token });
  const [greedy, modest] = [await grid.json('token', 'create', 'greedy'), await grid.json('token', 'create', 'modest')];
  const responses = await Promise.all(range(100).map(() => get(`${api}/sessions`, greedy.token)));
  expect(new Set(responses.map(({ status }) => status))).toEqual(new Set([200, 429]));
  expect((await get(`${api}/sessions`, modest.token)).status).toBe(200);
});

test('each batch on a stream counts against the rate limit', async () => {
  const broker = gridloom(['broker', '--port', 0, '--rate-limit', 2], {
    env: { DATABASE_URL: grid.databaseUrl, GRIDLOOM_TOKEN: grid.connection.token },
  });
  await untilItSays(broker, 'the broker is ready');
  const sessions = dial(v1.SessionService, /"address":"(.*?)"/.exec(broker.stderr)[1]);
  const metadata = bearing(grid.connection.token);
  const { session } = await callWith(sessions, 'openSession', { spec: {} }, metadata);
  const stream = sessions.submitBatches(metadata).resume();
  for (const _ of range(200)) stream.write({ sessionId: session.id, tasks: [] });
  const [{ code }] = await once(stream.end(), 'error');
  expect(code).toBe(status.RESOURCE_EXHAUSTED);
  await broker.stop();
});

test("a user's token may hold a thousand streams, and no more until one ends", async () => {
  const { token } = await grid.json('token', 'create', 'watcher');
  const metadata = bearing(token);
  const sessions = dial(v1.SessionService, grid.connection.brokers[0]);
  const { session } = await callWith(sessions, 'openSession', { spec: {} }, metadata);
  const streams = [];
  const open = () => {
    streams.push(sessions.watchSession({ sessionId: session.id }, metadata).on('error', () => undefined));
    return once(streams.at(-1), 'data');
  };
  while (streams.length < 1000) await Promise.all(range(50).map(open));
  await expect(open()).rejects.toMatchObject({
    code: status.RESOURCE_EXHAUSTED,
    details: expect.stringContaining('streams'),
  });
  const client = await connect({ data: grid.data, token });
  const submitting = client.session(session.id).submitCommands([{ run: 'true' }]);
  expect(await submitting.finally(() => client.close())).toMatchObject({ count: 1 });
  streams[0].cancel();
  await until(open);
  for (const stream of streams) stream.cancel();
});

describe('with OIDC', () => {
  let api, provider, keys;
  beforeAll(async () => {
    keys = await generateKeyPair('ES256');
    const jwks = { keys: [await exportJWK(keys.publicKey)] };
    provider = await startReceiver(({ url }) => ({
      body: url === '/keys' ? jwks : { jwks_uri: `${provider.url}/keys` },
    }));
    api = await startManager(['--oidc-issuer', provider.url, '--oidc-audience', 'grid']);
  });

  function sign(claims, key = keys.privateKey) {
    const usual = { iss: provider.url, aud: 'grid', sub: 'admin', roles: ['user'], exp: Date.now() / 1000 + 600 };
    return new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg: 'ES256' }).sign(key);
  }

  test("the provider's token gives a role, and a name that is not one of the grid's own", async () => {
    const headers = { authorization: `Bearer ${await sign({})}`, 'content-type': 'application/json' };
    const posted = await fetch(`${api}/sessions`, { method: 'POST', headers, body: '{"tasks": [{"run": "true"}]}' });
    expect(await posted.json()).toMatchObject({ owner: 'oidc:admin' });
    expect((await get(`${api}/audit`, await sign({}))).status).toBe(403);
    expect((await get(`${api}/audit`, await sign({ roles: ['staff', 'admin'] }))).status).toBe(200);
  });

  test.each([[{ aud: 'other' }], [{ iss: 'other' }], [{ exp: 1 }], [{ exp: undefined }], [{ roles: [] }]])(
    'a token with %p is refused',
    async (claims) => {
      expect((await get(`${api}/sessions`, await sign(claims))).status).toBe(401);
    },
  );

  test('claims may be nested, an email must be verified, and groups may be tied to pools', async () => {
    const flags = {
      issuer: provider.url,
      audience: 'grid',
      'user-claim': 'email',
      'role-claim': 'realm_access.roles',
      'group-pools': '{"quants": ["risk"]}',
    };
    const keycloak = await startManager(Object.entries(flags).flatMap(([name, value]) => [`--oidc-${name}`, value]));
    const ann = {
      email: 'ann@example.com',
      email_verified: true,
      roles: [],
      realm_access: { roles: ['user'] },
      groups: ['quants'],
    };
    const submit = async (claims, pool = 'risk') => {
      const headers = {
        authorization: `Bearer ${await sign({ ...ann, ...claims })}`,
        'content-type': 'application/json',
      };
      const body = JSON.stringify({ pool, tasks: [{ run: 'true' }] });
      const { owner, detail } = await (await fetch(`${keycloak}/sessions`, { method: 'POST', headers, body })).json();
      return owner ?? detail;
    };
    expect(await submit({})).toBe('oidc:ann@example.com');
    for (const verified of [false, undefined])
      expect(await submit({ email_verified: verified })).toContain('not verified');
    expect(await submit({ realm_access: {} })).toContain('a role in "realm_access.roles"');
    expect(await submit({}, 'default')).toContain('it is for only risk');
    expect(await submit({ groups: ['constructor'] })).toContain('it is for none');
    expect(await submit({ groups: [], 'realm_access.roles': ['admin'] }, 'default')).toBe('oidc:ann@example.com');
  });

  test('so is one under another key', async () => {
    const { privateKey } = await generateKeyPair('ES256');
    expect((await get(`${api}/sessions`, await sign({}, privateKey))).status).toBe(401);
  });
});
