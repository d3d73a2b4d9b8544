import { AdminServiceService as Admin, type EngineStatus, engineView, LIMITS } from '@gridloom/proto';
import type { Connection } from './connection.ts';
import { pages } from './pages.ts';

/** Those that are not offline, by name. */
export async function listEngines(connection: Connection, signal?: AbortSignal): Promise<EngineStatus[]> {
  const request = { limit: LIMITS.pageItems, withOffline: false };
  const found: EngineStatus[] = [];
  for await (const { engines } of pages((cursor) =>
    connection.call(Admin.listEngines, { ...request, cursor }, signal),
  )) {
    found.push(...engines.map(engineView));
  }
  return found;
}
