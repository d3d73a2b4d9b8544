import { PythonPeer } from './python.ts';

/** The server in its wheel has no journal, so it keeps nothing durable. Its commands' output is thrown away. */
export interface HyperQueue {
  /** Milliseconds from the submission to the end of the last. It throws if one fails. */
  time(argv: string[], count: number): Promise<number>;
  close(): Promise<void>;
}

export function startHyperQueue(slots: number): HyperQueue {
  const peer = new PythonPeer(new URL('hyperqueue_peer.py', import.meta.url), { SLOTS: String(slots) });
  return { time: (argv, count) => peer.ask({ argv, count }), close: () => peer.close() };
}
