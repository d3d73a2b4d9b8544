import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { numbers } from '../figures.ts';

export interface BarePool {
  map(inputs: unknown[]): Promise<unknown[]>;
  close(): void;
}

/** Processes that run `tasks/compute.mjs`, and are each sent `chunk` tasks when they answer. It keeps nothing. */
export function startBarePool(size: number, chunk: number): BarePool {
  const workers = numbers(size).map(() => fork(new URL('pool-worker.mjs', import.meta.url), { execArgv: [] }));
  return {
    async map(inputs) {
      const chunks: unknown[][] = [];
      async function feed(worker: ChildProcess): Promise<void> {
        for (let at = chunks.length; at * chunk < inputs.length; at = chunks.length) {
          chunks.push([]);
          worker.send(inputs.slice(at * chunk, (at + 1) * chunk));
          [chunks[at]] = (await once(worker, 'message')) as [unknown[]];
        }
      }
      await Promise.all(workers.map(feed));
      return chunks.flat();
    },
    close() {
      for (const worker of workers) worker.disconnect();
    },
  };
}
