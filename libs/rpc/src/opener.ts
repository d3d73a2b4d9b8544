import type { TaskRef } from '@gridloom/proto';

/** The task that this process is part of, if it is. */
export function openerOf(env: NodeJS.ProcessEnv = process.env): TaskRef | undefined {
  const { GRIDLOOM_SESSION: sessionId = '', GRIDLOOM_TASK: index = '' } = env;
  return /^\w{1,64}$/.test(sessionId) && /^\d{1,9}$/.test(index) ? { sessionId, index: Number(index) } : undefined;
}
