import { spawnSync } from 'node:child_process';
import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { Running, scratch, until } from '@gridloom/harness';

export const NO_DASK = 'Dask: python3-distributed is not installed';

export interface Dask {
  /** How many milliseconds each map took. Dask's own client keeps the time, and checks the results. */
  time(tasks: number, times: number): Promise<number[]>;
  close(): Promise<unknown>;
}

export function startDask(): Dask | undefined {
  const python = ['/usr/bin/python3', 'python3'].find(
    (name) => spawnSync(name, ['-c', 'import distributed']).status === 0,
  );
  if (python === undefined) return undefined;
  const stdin = new PassThrough();
  const running = new Running(python, [fileURLToPath(new URL('dask_peer.py', import.meta.url))], {
    stdin,
    cwd: scratch(),
  });
  return {
    async time(tasks, times) {
      running.stdout = '';
      stdin.write(`[${tasks}, ${times}]\n`);
      await until(() => running.stdout.endsWith('\n') || !running.alive, 600_000);
      if (!running.alive) throw new Error(`Dask has exited: ${running.stderr}`);
      return JSON.parse(running.stdout) as number[];
    },
    close() {
      stdin.end();
      return running.ended;
    },
  };
}
