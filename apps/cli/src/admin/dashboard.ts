import { invalid } from '@gridloom/errors';
import { AccessServiceService as Access } from '@gridloom/proto';
import { dataFolder, readConnectionFile, withEnvironment } from '@gridloom/rpc';
import { connectBriefly, locationOf } from '../grid.ts';
import type { DashboardOptions, GridOptions } from '../options.ts';
import { print, printJson } from '../terminal/output.ts';

/** The code is in the link's fragment, which a browser sends to no server and no proxy logs. */
export async function signInLink(options: GridOptions, name: string, role: string): Promise<string> {
  const { manager, broker, data } = withEnvironment(locationOf(options));
  const connection = await connectBriefly(options);
  const url = manager ?? (broker === undefined ? (await readConnectionFile(dataFolder(data)))?.manager : undefined);
  if (url === undefined) throw invalid("the dashboard is at the manager's URL; give --manager");
  const { secret } = await connection
    .call(Access.createToken, { name, role, expiresIn: undefined, pools: [], signIn: true })
    .finally(() => connection.close());
  return `${url.replace(/\/$/, '')}/#/sign-in/${secret}`;
}

export async function printLink(options: DashboardOptions): Promise<void> {
  const url = await signInLink(options, options.user, options.role);
  await (options.json ? printJson({ url }) : print(url));
}
