/**
 * Node reports a death by a signal that it has no name for, such as SIGRTMIN, as exit code 0. Linux tells the truth
 * until the process is collected, but an event loop collects all of its dead children at one stroke, so a look from
 * that loop can come too late. So each command is the only child of a thread, whose loop stands still until the engine
 * has read how the command ended. The price is a few megabytes for each running command.
 */
import { once } from 'node:events';
import { constants } from 'node:os';
import { Worker } from 'node:worker_threads';
import { type ProcessStatus, statusOf } from '../../system/proc.ts';
import type { Collected, SpawnAnswer, SpawnRequest } from './spawn-thread-main.ts';

export interface Exit {
  code: number;
  /** The number of the signal that ended it, or 0. */
  signal: number;
  cpuMs: number | undefined;
}

export interface Started {
  pid: number;
  /** Undefined if what started it has died, and with it all means to learn how it ends. */
  exited: Promise<Exit | undefined>;
}

/** The bundler puts it beside the code. */
const PROGRAM = new URL('spawn-thread.mjs', import.meta.url);
const IDLE_MS = 10_000;

const idle: SpawnThread[] = [];
/** For each child that has not been seen dead, what looks at it. */
const lookers = new Set<() => void>();
let looking: NodeJS.Immediate | undefined;
let lastStart: Promise<unknown> = Promise.resolve();

function lookAtAll(): void {
  looking ??= setImmediate(() => {
    looking = undefined;
    for (const look of lookers) look();
  });
}

/** `last` is what Linux told of the process before it was collected. */
export function exitOf([code, name]: Collected, last: ProcessStatus | undefined): Exit {
  const signal = name ? constants.signals[name] : (last?.waitStatus ?? 0) & 127;
  return { code: code ?? 0, signal, cpuMs: last?.cpuMs };
}

/**
 * Until it runs its program, a child has all of the engine's open files, and one that is open for writing cannot be
 * run. So no command starts before the starts that are under way have ended.
 */
export const earlierStarts = (): Promise<unknown> => lastStart;

class SpawnThread {
  private readonly mayCollect = new Int32Array(new SharedArrayBuffer(4));
  private readonly worker = new Worker(PROGRAM, { workerData: this.mayCollect, env: {}, execArgv: [] });
  readonly online = once(this.worker, 'online');
  private idleTimer: NodeJS.Timeout | undefined;

  constructor() {
    this.worker.on('error', () => this.close());
  }

  take(): this {
    clearTimeout(this.idleTimer);
    this.worker.ref();
    return this;
  }

  async start(request: SpawnRequest): Promise<Started> {
    Atomics.store(this.mayCollect, 0, 0);
    this.worker.postMessage(request);
    const [answer] = (await once(this.worker, 'message')) as [SpawnAnswer];
    if ('pid' in answer) return { pid: answer.pid, exited: this.awaitExit(answer.pid) };
    this.rest();
    throw Object.assign(new Error(), answer.failure);
  }

  private async awaitExit(pid: number): Promise<Exit | undefined> {
    let last: ProcessStatus | undefined;
    const look = (): void => {
      last = statusOf(pid);
      if (last?.dead === false) return;
      lookers.delete(look);
      Atomics.store(this.mayCollect, 0, 1);
      Atomics.notify(this.mayCollect, 0);
    };
    lookers.add(look);
    look();
    const [collected] = (await once(this.worker, 'message').catch(() => [])) as [Collected?];
    lookers.delete(look);
    if (collected) this.rest();
    return collected && exitOf(collected, last);
  }

  private rest(): void {
    idle.push(this);
    this.worker.unref();
    this.idleTimer = setTimeout(() => this.close(), IDLE_MS).unref();
  }

  private close(): void {
    if (idle.includes(this)) idle.splice(idle.indexOf(this), 1);
    void this.worker.terminate();
  }
}

/** Starts a process that leads a session of its own. Only for Linux. */
export async function spawnInThread(request: SpawnRequest): Promise<Started> {
  if (!process.listeners('SIGCHLD').includes(lookAtAll)) process.on('SIGCHLD', lookAtAll);
  const thread = idle.pop()?.take() ?? new SpawnThread();
  await thread.online;
  const starting = lastStart.then(() => thread.start(request));
  lastStart = starting.catch(() => undefined);
  return starting;
}
