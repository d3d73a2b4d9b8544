/** A system that runs one function in worker processes. */
export interface Peer {
  map(inputs: unknown[]): Promise<unknown[]>;
  close(): Promise<void>;
}

/** For a peer that squares: tasks a second, from the first submission to the last result in this process. Every result is checked afterwards. */
export async function measure(peer: Peer, tasks: number): Promise<number> {
  const inputs = Array.from({ length: tasks }, (_, n) => n);
  const startedMs = performance.now();
  const values = await peer.map(inputs);
  const seconds = (performance.now() - startedMs) / 1000;
  const wrong = inputs.find((n) => values[n] !== n * n);
  if (wrong !== undefined) throw new Error(`task ${wrong} gave ${String(values[wrong])}`);
  return tasks / seconds;
}
