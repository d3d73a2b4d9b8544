/**
 * Real pipes for commands. What Node calls a pipe is a socket, and Linux cannot open /dev/stdout or /dev/stdin on one.
 * Node has no call that makes a pipe, and a named one would hang `cat /dev/stdin` once its writer had closed. So bash
 * makes them, a batch at a time, and they are opened through /proc. Other systems do open /dev/stdout on a socket.
 */
import { spawn } from 'node:child_process';
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import { codeOf, messageOf } from '@gridloom/errors';
import { type Log, throttledWarning } from '@gridloom/telemetry';
import { monotonicMs } from './clock.ts';

const BATCH = { first: 3, count: 8 };
const MAKER = `for ((fd = ${BATCH.first}; fd < ${BATCH.first + BATCH.count}; fd++)); do
  eval "exec $fd< <(:)"; read -u $fd
done; echo; read`;
const MOST_SPARE = 256;
/** After a failure to make pipes, commands get sockets for this long. */
const RETRY_MS = 1000;
const READ_NOW = constants.O_RDONLY | constants.O_NONBLOCK;

const scratch = Buffer.allocUnsafe(64 * 1024);

/** A pipe, held by an end for reading. Either end can be opened again by its path, here or in another process. */
export class Pipe {
  readonly path: string;

  constructor(
    private readonly fd: number,
    private readonly reuse: (pipe: Pipe) => boolean,
  ) {
    this.path = `/proc/${process.pid}/fd/${fd}`;
  }

  /** An end for a child, which the caller closes. */
  openEnd(end: 'read' | 'write'): number {
    return openSync(this.path, end === 'read' ? constants.O_RDONLY : constants.O_WRONLY);
  }

  openStream(end: 'read' | 'write'): Socket {
    return new Socket({ fd: this.openEnd(end), readable: end === 'read', writable: end === 'write' });
  }

  /** What it holds now, which is empty if it has no writer left; or undefined if more is yet to come. */
  readNow(): Buffer | undefined {
    try {
      return Buffer.from(scratch.subarray(0, readSync(this.fd, scratch)));
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') return undefined;
      throw error;
    }
  }

  /** One that is empty, and that no process has open, is as good as new. */
  release(asNew: boolean): void {
    if (!(asNew && this.reuse(this))) closeSync(this.fd);
  }
}

export class Pipes {
  private readonly spare: Pipe[] = [];
  private making: Promise<void> | undefined;
  private retryAtMs = process.platform === 'linux' ? 0 : Infinity;
  private readonly warn: (cause: string) => void;

  constructor(log: Log) {
    this.warn = throttledWarning(log, 'pipes cannot be made, so commands cannot open /dev/stdout or /dev/stdin');
  }

  /** So many, or none if there are none to be had. */
  async take(count: number): Promise<Pipe[]> {
    while (this.spare.length < count) {
      if (monotonicMs() < this.retryAtMs) return [];
      await (this.making ??= this.make()
        .catch((error: unknown) => {
          this.retryAtMs = monotonicMs() + RETRY_MS;
          this.warn(messageOf(error));
        })
        .finally(() => (this.making = undefined)));
    }
    return this.spare.splice(-count);
  }

  private async make(): Promise<void> {
    const maker = spawn('/bin/bash', ['--norc', '-c', MAKER], { env: {}, cwd: '/', detached: true });
    try {
      await new Promise((resolve, reject) => {
        maker.on('error', reject).once('exit', () => reject(new Error('bash could not make them')));
        maker.stdout.once('data', resolve);
      });
      for (let fd = BATCH.first; fd < BATCH.first + BATCH.count; fd++) {
        const held = openSync(`/proc/${String(maker.pid)}/fd/${fd}`, READ_NOW);
        this.spare.push(new Pipe(held, (pipe) => this.spare.length < MOST_SPARE && this.spare.push(pipe) > 0));
      }
    } finally {
      if (maker.pid !== undefined) maker.kill('SIGKILL');
    }
  }
}
