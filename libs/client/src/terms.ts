import { SessionServiceService as Sessions, Values } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';

/** What was fixed when a session opened, and bears on how its tasks are made. */
export interface Terms {
  values: Values;
  cwd: string;
}

export async function readTerms(connection: Connection, sessionId: string): Promise<Terms> {
  const { session } = await connection.call(Sessions.getSession, { sessionId });
  const { values = Values.UNSPECIFIED, cwd = '' } = session ?? {};
  if (values === Values.WHOLE) await connection.require(['whole-values']);
  return { values, cwd };
}
