/** Seeded requests that are malformed, hostile or too large. Each must be answered, and blamed on its sender. */
import { status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { TestGrid } from '@gridloom/harness';
import { seededRandom } from '@gridloom/simulation';
import { bearing, dial, hangUp, PROTO, PROTO_FILES, v1 } from '../grpc.ts';
import { range } from '../support.ts';
import { clientOf, closeAll, openStrict } from '../faults/support.ts';

const random = seededRandom(Number(process.env.SEED ?? 1));
const ROUNDS = Number(process.env.ROUNDS ?? 20);
const pick = (items) => items[Math.floor(random() * items.length)];
const some = (make) => range(pick([0, 1, 1, 2, 3])).map(make);

const TEXTS = [
  '',
  ' ',
  'a',
  'true',
  '0',
  '-1',
  '1.2',
  '1e999',
  '5s',
  'a\0b',
  '\ud800',
  "'; --",
  '%',
  '__proto__',
  'constructor',
  '../..',
  '{}',
  '{',
  'f'.repeat(64),
  'é'.repeat(3000),
  '9'.repeat(30),
  'http://127.0.0.1:1/',
];
const WHOLE = [0, 1, 1, 2, 7, -1, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const NUMBERS = [...WHOLE, 0.5, 2 ** 53, -(2 ** 62), 1e308];

let grid;
let client;
let pids;
let sessionId;

beforeAll(async () => {
  grid = await TestGrid.start();
  client = await clientOf({ data: grid.data });
  ({ pids } = grid.connection);
  await grid.addEngine('a', { pool: 'a' });
});
afterAll(async () => {
  hangUp();
  await closeAll();
});

/** A real one, so that requests get past the look-up of their session. */
async function freshSession() {
  const session = await openStrict(client, { pool: 'a', priority: 0 });
  await session.submit([1, 2], { name: 'a' });
  sessionId = session.id;
}

const definitions = loadSync(PROTO_FILES, { includeDirs: [PROTO] });
const typeNamed = (name) => (definitions[`gridloom.v1.${name}`] ?? definitions[name.replace(/^\./, '')])?.type;

function fieldValue({ name, type, typeName }, outer, depth) {
  if (type === 'TYPE_MESSAGE')
    return message(typeNamed(typeName) ?? outer.nestedType.find((nested) => nested.name === typeName), depth + 1);
  if (type === 'TYPE_STRING')
    return name === 'sessionId' && random() < 0.8 ? sessionId : pick(random() < 0.5 ? ['a'] : TEXTS);
  if (type === 'TYPE_BYTES') return Buffer.from(pick(TEXTS));
  if (type === 'TYPE_BOOL') return random() < 0.5;
  return pick(
    type === 'TYPE_DOUBLE' ? [...NUMBERS, NaN, Infinity] : type.includes('64') ? NUMBERS.slice(0, -1) : WHOLE,
  );
}

function message(type, depth = 0) {
  const fields = (type?.field ?? []).filter(
    ({ name }) => depth < 6 && random() < (name === 'sessionId' ? 0.95 : Math.min(0.8, 3 / type.field.length)),
  );
  return Object.fromEntries(
    fields.map((field) => [
      field.name,
      field.label === 'LABEL_REPEATED' ? some(() => fieldValue(field, type, depth)) : fieldValue(field, type, depth),
    ]),
  );
}

function requestBytes({ requestType, requestSerialize }, round) {
  if (round === 0) return Buffer.alloc(5 * 2 ** 20);
  let bytes;
  try {
    bytes = Buffer.from(requestSerialize(message(requestType.type)));
  } catch {
    return Buffer.from(range(20).map(() => random() * 256));
  }
  if (random() < 0.2) bytes[Math.floor(random() * bytes.length)] = random() * 256;
  return random() < 0.1 ? bytes.subarray(0, random() * bytes.length) : bytes;
}

/** Its status, or OK at a stream's first answer. */
function send(line, { path, responseStream }, bytes) {
  const same = (value) => value;
  const call = line.makeBidiStreamRequest(path, same, same, bearing(grid.connection.token), {
    deadline: Date.now() + 30_000,
  });
  const quiet = path.endsWith('StreamResults') && setTimeout(() => call.emit('status', { code: status.OK }), 100);
  return new Promise((resolve) => {
    call
      .on('error', () => undefined)
      .on('status', resolve)
      .on('data', () => responseStream && resolve({ code: status.OK }));
    call.end(bytes);
  }).finally(() => {
    clearTimeout(quiet);
    call.cancel();
  });
}

const CALLERS_FAULTS = [
  'OK',
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'ALREADY_EXISTS',
  'FAILED_PRECONDITION',
  'RESOURCE_EXHAUSTED',
  'PERMISSION_DENIED',
  'OUT_OF_RANGE',
];

test('over gRPC', async () => {
  const line = dial(v1.SessionService, grid.connection.brokers[0]);
  const wrong = new Map();
  const codes = new Set();
  for (const method of Object.values(v1).flatMap(({ service }) => Object.values(service ?? {}))) {
    await freshSession();
    const rounds = /Open|Submit|Work/.test(method.path) ? 10 * ROUNDS : ROUNDS;
    for (let done = 0; done < rounds; done += 20) {
      await Promise.all(
        range(20).map(async (at) => {
          const bytes = requestBytes(method, done + at);
          const { code, details } = await send(line, method, bytes);
          codes.add(status[code]);
          if (!CALLERS_FAULTS.includes(status[code]))
            wrong.set(`${method.path} ${status[code]} ${details}`, bytes.toString('hex', 0, 80));
        }),
      );
    }
  }
  expect(Object.fromEntries(wrong)).toEqual({});
  expect([...codes]).toEqual(expect.arrayContaining(['OK', 'INVALID_ARGUMENT', 'NOT_FOUND', 'RESOURCE_EXHAUSTED']));
});

function valueFor(given, document, depth = 0) {
  const schema = given?.$ref
    ? given.$ref
        .split('/')
        .slice(1)
        .reduce((at, step) => at?.[step], document)
    : given;
  if (!schema || depth > 6 || random() < 0.06) return pick([...TEXTS, ...NUMBERS, null, true, [], {}, [[]]]);
  const next = (inner) => valueFor(inner, document, depth + 1);
  if (schema.anyOf ?? schema.oneOf) return next(pick(schema.anyOf ?? schema.oneOf));
  if (schema.enum) return pick(schema.enum);
  if (schema.type === 'array') return some(() => next(schema.items));
  if (schema.type === 'boolean') return random() < 0.5;
  if (schema.type === 'string') return pick(random() < 0.5 ? ['a', '5s', sessionId] : TEXTS);
  if (schema.type !== 'object') return pick(NUMBERS);
  const known = Object.entries(schema.properties ?? {});
  const chosen = known.filter(
    ([key]) => (schema.required?.includes(key) ?? false) || key === 'run' || random() < 1.5 / known.length,
  );
  return Object.fromEntries(
    known.length > 0
      ? chosen.map(([key, inner]) => [key, next(inner)])
      : some(() => [pick(TEXTS), next(schema.additionalProperties)]),
  );
}

const BAD_BODIES = [
  ' '.repeat(17 * 2 ** 20),
  '['.repeat(100_000),
  `${'{"not":'.repeat(5000)}1${'}'.repeat(5000)}`,
  '{"a":',
  'null',
  '"a"',
  Buffer.from([0xff, 0xfe, 0]),
];
const BAD_HEADERS = [
  { 'content-type': 'text/plain' },
  { 'content-type': 'application/json; charset=x' },
  { 'content-encoding': 'gzip' },
];

test('over REST', async () => {
  const { manager, token } = grid.connection;
  const { body: document } = await grid.rest('GET', '/openapi.json');
  const inUrl = () =>
    random() < 0.05
      ? pick(['%', '%ff', '%00'])
      : encodeURIComponent(pick(random() < 0.5 ? ['a', '1'] : TEXTS.filter((text) => text.isWellFormed())));
  const wrong = new Map();
  const statuses = new Set();
  for (const [path, methods] of Object.entries(document.paths)) {
    for (const [method, { parameters = [], requestBody }] of Object.entries(methods)) {
      await freshSession();
      const schema = requestBody?.content['application/json'].schema;
      for (const round of range(schema ? 3 * ROUNDS : ROUNDS / 2)) {
        const query = parameters
          .filter((each) => each.in === 'query' && random() < 0.5)
          .flatMap(({ name }) => range(pick([1, 1, 1, 2])).map(() => `${name}=${inUrl()}`));
        const url = `${path.replace(/\{\w+\}/g, (name) => (name === '{id}' && random() < 0.7 ? sessionId : inUrl()))}?${query.join('&')}`;
        const body = schema && (BAD_BODIES[round] ?? JSON.stringify(valueFor(schema, document)));
        const headers = {
          authorization: `Bearer ${token}`,
          'content-type': 'application/json',
          ...(schema && random() < 0.05 && pick(BAD_HEADERS)),
        };
        const response = await fetch(manager + url, {
          method: method.toUpperCase(),
          headers,
          body,
          signal: AbortSignal.timeout(30_000),
        });
        await response.arrayBuffer();
        statuses.add(response.status);
        if (response.status >= 500)
          wrong.set(`${method} ${path} ${response.status}`, `${url.slice(0, 200)} ${String(body).slice(0, 300)}`);
      }
    }
  }
  expect(Object.fromEntries(wrong)).toEqual({});
  expect([...statuses]).toEqual(expect.arrayContaining([200, 201, 400, 404, 413]));
});

test('after all that, no service has died or logged an error, and the grid works', async () => {
  const errors = grid.up.stderr.split('\n').filter((line) => line.includes('"level":"error"'));
  expect([...new Set(errors.map((line) => line.slice(line.indexOf('"cause"')).slice(0, 600)))]).toEqual([]);
  expect(grid.connection.pids).toEqual(pids);
  await grid.addEngine('fresh', { pool: 'fresh' });
  expect(await (await openStrict(client, { pool: 'fresh' })).map([1])).toEqual([1]);
});
