import type { Readable } from 'node:stream';
import type { Pipe } from './pipes.ts';

/** One of a child's output streams, and its pipe unless it is a socket. */
export interface Outlet {
  stream: Readable;
  pipe: Pipe | undefined;
}

/** More than a pipe can be made to hold, so only a process that is still writing outlasts a flush. */
const FLUSH_BYTES = 2 * 2 ** 20;

/** Reads one of a command's output streams, no faster than it is taken. */
export class Reader {
  bytes = 0;
  /** Whether all is read, and no process can write more. */
  ended = false;
  /** Whether it waits for room. */
  held = false;

  /** If `take` returns a promise, nothing more is read until that resolves. */
  constructor(
    private readonly outlet: Outlet,
    private readonly take: (data: Buffer) => Promise<void> | undefined,
    onEnd: () => void,
  ) {
    const end = (): void => {
      this.ended = true;
      onEnd();
    };
    outlet.stream
      .on('data', (data: Buffer) => this.pass(data))
      .on('error', end)
      .once('end', end);
  }

  /** Passes on at once all that has been written so far, room or no room. */
  flush(): void {
    const { stream, pipe } = this.outlet;
    while (stream.readableLength > 0) stream.read();
    for (const most = this.bytes + FLUSH_BYTES; !this.ended && this.bytes < most;) {
      const data = pipe?.readNow();
      if (!data) return;
      if (data.length === 0) this.ended = true;
      else this.pass(data);
    }
  }

  close(): void {
    this.flush();
    this.outlet.stream.destroy();
    this.outlet.pipe?.release(this.ended);
    this.ended = true;
  }

  private pass(data: Buffer): void {
    this.bytes += data.length;
    const room = this.take(data);
    if (!room || this.held) return;
    this.held = true;
    this.outlet.stream.pause();
    void room.then(() => {
      this.held = false;
      this.outlet.stream.resume();
    });
  }
}
