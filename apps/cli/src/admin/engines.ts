import { invalid } from '@gridloom/errors';
import { AdminServiceService as Admin, encodeProperties, type Engine, LIMITS } from '@gridloom/proto';
import { pageItems } from '@gridloom/rpc';
import { engineView } from '@gridloom/views';
import { connectBriefly } from '../grid.ts';
import type { DataOptions, DrainOptions } from '../options.ts';
import { parseProperties } from '../properties.ts';
import { confirm, print, printable, printJson, printList } from '../terminal/output.ts';

export async function listEngines(options: DataOptions & { all?: boolean }): Promise<void> {
  const connection = await connectBriefly(options);
  const request = { limit: LIMITS.pageItems, all: options.all ?? false };
  const batches = pageItems(
    (cursor) => connection.call(Admin.listEngines, { ...request, cursor }),
    ({ engines }) => engines.map(engineView),
  );
  await printList(
    batches,
    options,
    {
      NAME: ({ name }) => name,
      STATE: ({ state }) => state,
      POOL: ({ pool }) => pool,
      TIER: ({ tier }) => tier,
      SLOTS: ({ slots }) => slots,
      RUNNING: ({ running }) => running,
      BROKER: ({ broker }) => broker,
    },
    'there are no engines; start one with "gridloom engine"',
  );
}

export async function drain(name: string, options: DrainOptions): Promise<void> {
  const connection = await connectBriefly(options);
  const request = { name, drain: !options.undo, now: options.now ?? false };
  if (options.group) {
    await connection.call(Admin.updateGroup, request);
    return confirm(
      { group: name, drained: request.drain },
      options,
      `group ${name} ${request.drain ? 'is drained' : 'takes tasks again'}`,
    );
  }
  const { engine } = await connection.call(Admin.updateEngine, { ...request, properties: {} });
  const status = engineView(engine as Engine);
  await confirm(status, options, `engine ${name} is ${status.state}, with ${status.running} running`);
}

export async function property(
  name: string,
  pairs: string[],
  options: DataOptions & { remove?: string[] },
): Promise<void> {
  const removed = Object.fromEntries((options.remove ?? []).map((key) => [key, null]));
  const given = parseProperties(pairs);
  const both = options.remove?.find((key) => Object.hasOwn(given, key));
  if (both !== undefined) throw invalid(`the property "${both}" cannot be both set and removed`);
  const properties = encodeProperties({ ...removed, ...given });
  const connection = await connectBriefly(options);
  const status = engineView(
    (await connection.call(Admin.updateEngine, { name, properties, now: false })).engine as Engine,
  );
  if (options.json) return printJson(status);
  const lines = Object.entries(status.properties).map(([key, value]) => printable(`${key}=${String(value)}`));
  await print(lines.sort().join('\n'));
}
