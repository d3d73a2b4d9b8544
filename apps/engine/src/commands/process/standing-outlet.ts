import { closeSync } from 'node:fs';
import type { Readable } from 'node:stream';
import type { Pipe } from '../../system/pipes.ts';
import type { Outlet } from './reader.ts';

/**
 * A stream that serves one short command after another, since a new one for each costs a third of what the engine
 * spends on it. The engine is a writer of the pipe too, so that the stream does not end with a command.
 */
export class StandingOutlet implements Outlet {
  readonly stream: Readable;
  private writer: number | undefined;

  constructor(readonly pipe: Pipe) {
    this.stand();
    this.stream = pipe.openStream('read');
  }

  get stands(): boolean {
    return this.writer !== undefined;
  }

  /** After `letGo`, this must come before the event loop turns, or the stream may have ended. */
  stand(): void {
    this.writer ??= this.pipe.openEnd('write');
  }

  /** From now on the pipe ends once no other process can write to it. */
  letGo(): void {
    if (this.writer !== undefined) closeSync(this.writer);
    this.writer = undefined;
  }

  close(): void {
    this.letGo();
    this.stream.destroy();
    this.pipe.release(false);
  }
}
