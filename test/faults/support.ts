import { connect } from 'gridloom';
import { cleanUp, LooseGrid } from '@gridloom/harness';
import { collect, fixture, range } from '../support.ts';

const opened = [];

/** A grid with so many brokers, and a client of them all. */
export async function looseGrid(brokers, options = {}) {
  const grid = await LooseGrid.start(options);
  opened.push(() => grid.stop());
  for (const at of range(brokers)) await grid.addService('broker', options.brokerEnv?.[at]);
  return { grid, client: await clientOf({ ...grid.location, reconnectTimeout: '2m' }) };
}

export async function clientOf(location) {
  const client = await connect(location);
  opened.push(() => client.close());
  return client;
}

export async function closeAll() {
  await Promise.all(opened.splice(0).map((close) => close()));
  await cleanUp();
}

/** With no retry to spend, so that any failure shows. */
export const openStrict = (client, { options, ...spec } = {}) =>
  client.openSession({ module: fixture('act.mjs'), options: { maxRetries: 0, ...options }, ...spec });

export const attemptsOf = async (session) =>
  (await collect(session.tasks())).map(({ attempts }) =>
    attempts.map(({ engine, outcome }) => `${engine} ${outcome}`).join(', '),
  );
