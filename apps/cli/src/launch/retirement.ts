import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { TASK_ENVIRONMENT } from '@gridloom/engine/environment';
import { note } from '../terminal/output.ts';

export interface Retirement {
  node: string;
  exitCode: number;
  /** The nodes whose engines still run, and those whose engines have exited. */
  active: string[];
  retired: string[];
}

/** The names reach it as variables, never as part of its command line. */
export async function runRetireCommand(
  command: string,
  { node, exitCode, active, retired }: Retirement,
): Promise<void> {
  const env = {
    ...TASK_ENVIRONMENT,
    NODES: node,
    RETCODES: String(exitCode),
    ACTIVE: active.join(),
    RETIRED: retired.join(),
  };
  const child = spawn('/bin/bash', ['-c', command], { env, stdio: ['ignore', process.stderr, process.stderr] });
  await once(child, 'exit').catch(() => undefined);
  if (child.exitCode !== 0)
    note(`the retirement command for ${node} failed (${String(child.signalCode ?? child.exitCode)})`);
}
