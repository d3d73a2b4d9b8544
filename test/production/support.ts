import { connect } from 'gridloom';
import { cleanUp, TestGrid } from '@gridloom/harness';
import { fixture } from '../support.ts';

const clients = [];

export async function clientOf(location) {
  const client = await connect(location);
  clients.push(client);
  return client;
}

export async function gridOn(env, options = {}) {
  const grid = await TestGrid.start({ env, ...options });
  return { grid, client: await clientOf({ data: grid.data }) };
}

export async function closeAll() {
  await Promise.all(clients.splice(0).map((client) => client.close()));
  await cleanUp();
}

/** With no retry to spend, so that any failure shows. */
export const openActing = (client, spec) =>
  client.openSession({ module: fixture('act.mjs'), options: { maxRetries: 0 }, ...spec });

export const readinessOf = async (metricsUrl) => (await fetch(metricsUrl.replace('metrics', 'readyz'))).text();
