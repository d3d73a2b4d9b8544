import { preparePythonPeers, PythonPeer } from './python.ts';

export const NO_DASK = 'Dask: it could not be run';

/** Dask's own client keeps the time, and checks the results. It keeps nothing durable. */
export interface Dask {
  /** How many milliseconds each map of tiny tasks took. */
  time(tasks: number, times: number): Promise<number[]>;
  /** The same for one map of tasks that return their random bytes, which are in the graph or are scattered first. */
  timeBytes(run: { tasks: number; bytes: number; scatter: boolean }): Promise<number>;
  /** The same for tasks that negate a numpy array of 1 MB. */
  timeArrays(run: { tasks: number; scatter: boolean }): Promise<number>;
  close(): Promise<unknown>;
}

export function startDask(): Dask | undefined {
  const obstacle = preparePythonPeers();
  if (obstacle !== undefined) {
    console.error(obstacle);
    return undefined;
  }
  const peer = new PythonPeer(new URL('dask_peer.py', import.meta.url));
  return {
    time: (tasks, times) => peer.ask({ squares: { tasks, times } }),
    timeBytes: ({ bytes, ...run }) => peer.ask({ echoes: { ...run, size: bytes } }),
    timeArrays: (run) => peer.ask({ arrays: run }),
    close: () => peer.close(),
  };
}
