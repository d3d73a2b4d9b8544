/**
 * What a host writes past its console, by native code, a child process or /dev/stdout.
 *
 * Nothing in a pipe says which task wrote it. So the host reads its own pipes when a task ends, and the engine reads
 * them only while it knows who is writing: during a setup, and once a batch is down to one task. Where there are no
 * pipes, the host gets sockets, and what arrives goes to the task that is running then.
 */
import type { ChildProcess } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { LogStream } from '@gridloom/proto';
import type { Pipe } from '../system/pipes.ts';

export interface OutputListener {
  /** Brings the listener up to date with the host, before anything is read. */
  catchUp?(): void;
  write(stream: LogStream, data: Buffer): void;
}

const STREAMS = [LogStream.STDOUT, LogStream.STDERR];
/** A writer that has filled its pipe waits at most the longer of these. */
const LOOK_MS = { least: 1, most: 50 };
const READS_AT_ONCE = 16;
const LAST_WORDS_LENGTH = 8192;

export class DirectOutput {
  listener: OutputListener | undefined;
  /** The end of its stderr. */
  lastWords = '';
  private timer: NodeJS.Timeout | undefined;

  constructor(private pipes: Pipe[]) {}

  /** Calls `spawn` with the host's stdout and stderr, and the ends from which it reads those back. */
  connect(spawn: (writers: (number | 'pipe')[], readers: number[]) => ChildProcess): ChildProcess {
    const writers = this.pipes.map((pipe) => pipe.openEnd('write'));
    const readers = this.pipes.map(({ path }) => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
    try {
      const child = spawn(writers.length > 0 ? writers : ['pipe', 'pipe'], readers);
      [child.stdout, child.stderr].forEach((socket, at) =>
        socket?.on('data', (data: Buffer) => {
          this.listener?.catchUp?.();
          this.take(at, data);
        }),
      );
      return child;
    } finally {
      for (const fd of [...writers, ...readers]) closeSync(fd);
    }
  }

  /** Reads until `pause`. */
  follow(): void {
    const look = (lastMs: number): void => {
      const waitMs = this.drain() ? LOOK_MS.least : Math.min(2 * lastMs, LOOK_MS.most);
      this.timer = setTimeout(look, waitMs, waitMs);
    };
    if (!this.timer && this.pipes.length > 0) look(LOOK_MS.most / 4);
  }

  pause(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  /** Returns whether there was anything. */
  drain(): boolean {
    let found = false;
    this.pipes.forEach((pipe, at) => {
      for (let reads = 0; reads < READS_AT_ONCE; reads++) {
        this.listener?.catchUp?.();
        const data = pipe.readNow();
        if (!data?.length) break;
        this.take(at, data);
        found = true;
      }
    });
    return found;
  }

  close(): void {
    this.pause();
    for (const pipe of this.pipes) pipe.release(false);
    this.pipes = [];
  }

  private take(at: number, data: Buffer): void {
    const stream = STREAMS[at] ?? LogStream.STDERR;
    if (stream === LogStream.STDERR) this.lastWords = (this.lastWords + data.toString()).slice(-LAST_WORDS_LENGTH);
    this.listener?.write(stream, data);
  }
}
