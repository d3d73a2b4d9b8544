import { codeOf } from '@gridloom/errors';
import { AccessServiceService as Access } from '@gridloom/proto';
import { type Connection, locate } from '@gridloom/rpc';
import { locationOf } from '../grid.ts';
import type { GridOptions } from '../options.ts';

export interface EngineAccess {
  brokers: string[];
  token: string;
  /** An engine's flags for TLS. The files must be at the same paths on its machine. */
  args: string[];
  revoke(): Promise<unknown>;
}

/** Tasks can read their engine's token, so an admin's own is never handed on: the engines get one made for them. */
export async function engineAccess(connection: Connection, options: GridOptions, group: string): Promise<EngineAccess> {
  const { addresses, token, tls } = await locate(locationOf(options));
  const made = await connection
    .call(Access.createToken, {
      name: `engines:${group}`.replace(/\s/g, '_'),
      role: 'engine',
      expiresIn: undefined,
      pools: [],
      signIn: false,
    })
    .catch((error: unknown) => {
      if (codeOf(error) !== 'forbidden') throw error;
    });
  const { GRIDLOOM_TLS_CA, GRIDLOOM_TLS_CERT, GRIDLOOM_TLS_KEY } = process.env;
  const flags = {
    '--tls-ca': options.tlsCa ?? GRIDLOOM_TLS_CA,
    '--tls-cert': options.tlsCert ?? GRIDLOOM_TLS_CERT,
    '--tls-key': options.tlsKey ?? GRIDLOOM_TLS_KEY,
    '--tls-server-name': tls?.serverName,
  };
  return {
    brokers: addresses,
    token: made?.secret ?? token,
    args: tls ? ['--tls', ...Object.entries(flags).flatMap(([flag, value]) => (value ? [flag, value] : []))] : [],
    revoke: async () => made?.token && connection.call(Access.revokeToken, { id: made.token.id }),
  };
}
