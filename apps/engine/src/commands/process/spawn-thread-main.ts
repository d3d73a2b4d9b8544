/** The program of a thread that starts one command at a time. spawn-thread.ts says why. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { parentPort, workerData } from 'node:worker_threads';
import { codeOf, messageOf } from '@gridloom/errors';

export interface SpawnRequest {
  program: string;
  args: string[];
  cwd: string | undefined;
  env: NodeJS.ProcessEnv;
  stdio: ('ignore' | number)[];
}

export type SpawnAnswer = { pid: number } | { failure: { code: unknown; message: string } };
/** It follows an answer with a pid. */
export type Collected = [code: number | null, signal: NodeJS.Signals | null];

/** It is 1 once the child may be collected. */
const mayCollect = workerData as Int32Array;
const say = (message: SpawnAnswer | Collected): void => parentPort?.postMessage(message);

async function start({ program, args, ...options }: SpawnRequest): Promise<void> {
  try {
    const child = spawn(program, args, { ...options, detached: true });
    if (child.pid === undefined) throw (await once(child, 'error'))[0];
    child.once('exit', (...collected) => say(collected));
    say({ pid: child.pid });
    Atomics.wait(mayCollect, 0, 0);
  } catch (error) {
    say({ failure: { code: codeOf(error), message: messageOf(error) } });
  }
}

parentPort?.on('message', (request: SpawnRequest) => void start(request));
