import { AdminServiceService as Admin, LIMITS } from '@gridloom/proto';
import { type EngineStatus, engineView } from '@gridloom/views';
import type { Connection } from './connection.ts';
import { allItems } from './pages.ts';

/** Those that are not offline, by name. */
export function listEngines(connection: Connection, signal?: AbortSignal): Promise<EngineStatus[]> {
  return allItems(
    (cursor) => connection.call(Admin.listEngines, { limit: LIMITS.pageItems, all: false, cursor }, signal),
    ({ engines }) => engines.map(engineView),
  );
}
