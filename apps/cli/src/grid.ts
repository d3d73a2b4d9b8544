import { Connection, DEFAULT_PATIENCE_MS, type GridLocation, locate } from '@gridloom/rpc';
import type { GridOptions } from './options.ts';
import { note, printable } from './terminal/output.ts';

/** A command that only asks or tells rides out a failover, and no more. */
const BRIEF_PATIENCE_MS = 5000;

export function locationOf(options: GridOptions): GridLocation {
  const { broker, manager, token, data, tlsCa: ca, tlsCert: cert, tlsKey: key, tlsServerName: serverName } = options;
  const tls = (ca ?? cert ?? key ?? serverName) === undefined ? options.tls : { ca, cert, key, serverName };
  return { broker, manager, token, data, tls };
}

function open(options: GridOptions, patienceMs: number, onRetry?: (error: Error) => void): Promise<Connection> {
  return Connection.open({ locate: () => locate(locationOf(options)), patienceMs, onRetry });
}

export function connectBriefly(options: GridOptions): Promise<Connection> {
  return open(options, BRIEF_PATIENCE_MS);
}

/** For a command that waits, and so should outlast a restart of the grid. */
export function connectPatiently(options: GridOptions): Promise<Connection> {
  let toldAtMs = -Infinity;
  return open(options, DEFAULT_PATIENCE_MS, ({ message }) => {
    if (performance.now() - toldAtMs < BRIEF_PATIENCE_MS) return;
    toldAtMs = performance.now();
    note(`${process.stderr.isTTY ? '\r\x1b[K' : ''}${printable(message)}; trying again for a minute`);
  });
}
