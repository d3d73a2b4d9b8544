/** The runs of a session's per-engine commands. */
import { EngineCommandRun } from '@gridloom/proto';
import type { Database } from '../database.ts';

/** Storing one again, as after a reconnection, changes nothing. */
export async function addEngineCommandRun(
  db: Database,
  sessionId: string,
  instance: string,
  run: EngineCommandRun,
): Promise<void> {
  await db.sql.query(
    `INSERT INTO engine_commands (session_key, key, run) SELECT key, $2, $3 FROM sessions WHERE id = $1 AND deleted_at IS NULL
     ON CONFLICT DO NOTHING`,
    [
      sessionId,
      `${instance} ${run.visit} ${String(run.stop)} ${run.number}`,
      Buffer.from(EngineCommandRun.encode(run).finish()),
    ],
  );
}

/** In the order in which they were stored. */
export async function listEngineCommandRuns(
  db: Database,
  sessionKey: number,
  afterId: number,
  take: number,
): Promise<{ id: number; run: EngineCommandRun }[]> {
  const rows = await db.prisma.engineCommand.findMany({
    where: { sessionKey, id: { gt: afterId } },
    orderBy: { id: 'asc' },
    take,
  });
  return rows.map(({ id, run }) => ({ id, run: EngineCommandRun.decode(run) }));
}
