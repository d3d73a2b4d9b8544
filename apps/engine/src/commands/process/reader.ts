import type { Readable } from 'node:stream';
import type { Pipe } from '../../system/pipes.ts';

/** One of a child's output streams, and its pipe unless it is a socket. */
export interface Outlet {
  stream: Readable;
  pipe: Pipe | undefined;
  /** Whether it is to stay open for another command. */
  readonly stands?: boolean;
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
  private closed = false;

  /** If `take` returns a promise, nothing more is read until that resolves. */
  constructor(
    private readonly outlet: Outlet,
    private readonly take: (data: Buffer) => Promise<void> | undefined,
    private readonly onEnd: () => void,
  ) {
    outlet.stream.on('data', this.pass).on('error', this.end).on('end', this.end).resume();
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
    this.closed = true;
    const { stream, pipe, stands } = this.outlet;
    if (stands) {
      // Paused, it keeps what the next command writes before that has a reader.
      stream.pause().off('data', this.pass).off('error', this.end).off('end', this.end);
      return;
    }
    stream.destroy();
    pipe?.release(this.ended);
    this.ended = true;
  }

  private readonly end = (): void => {
    this.ended = true;
    this.onEnd();
  };

  private readonly pass = (data: Buffer): void => {
    this.bytes += data.length;
    const room = this.take(data);
    if (!room || this.held) return;
    this.held = true;
    this.outlet.stream.pause();
    void room.then(() => {
      this.held = false;
      if (!this.closed) this.outlet.stream.resume();
    });
  };
}
