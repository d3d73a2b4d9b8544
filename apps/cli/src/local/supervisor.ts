import type { ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '@gridloom/errors';
import { note, printable } from '../terminal/output.ts';

/** One process of a local grid. */
export interface Part {
  readonly label: string;
  process: ChildProcess | undefined;
  /** Does what it can before its turn. */
  prepare?(): void;
  /** Resolves when it is ready. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

const RESTART_MS = { first: 50, most: 5000 };

/** Starts parts in stages, starts again any that dies, and stops them in the opposite order. */
export class Supervisor {
  private readonly stages: Part[][] = [];
  private readonly stopping = new AbortController();
  private readonly starting = new Set<Promise<void>>();

  constructor(private readonly onRestart: () => void) {}

  /** Call for each stage in order, some time before it is started. */
  addStage(parts: Part[]): void {
    this.stopping.signal.throwIfAborted();
    this.stages.push(parts);
    for (const part of parts) part.prepare?.();
  }

  async startStage(parts: Part[]): Promise<void> {
    this.stopping.signal.throwIfAborted();
    await Promise.all(parts.map((part) => this.start(part)));
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    for (const parts of [...this.stages].reverse()) await Promise.all(parts.map((part) => part.stop()));
    // A part that was between two steps of its start has a process only now.
    await Promise.allSettled(this.starting);
    await Promise.all(this.stages.flat().map((part) => part.stop()));
  }

  private async start(part: Part): Promise<void> {
    const starting = part.start();
    this.starting.add(starting);
    await starting.finally(() => this.starting.delete(starting));
    const child = part.process;
    if (child?.exitCode === null && child.signalCode === null) child.once('exit', () => void this.restart(part));
    else void this.restart(part);
  }

  private async restart(part: Part): Promise<void> {
    const { signal } = this.stopping;
    const stopped = (): boolean => signal.aborted;
    if (stopped()) return;
    note(
      `${part.label} has ended (${part.process?.signalCode ?? `code ${String(part.process?.exitCode)}`}); starting it again`,
    );
    for (let delayMs = RESTART_MS.first; ; delayMs = Math.min(4 * delayMs, RESTART_MS.most)) {
      await sleep(delayMs, undefined, { signal }).catch(() => undefined);
      if (stopped()) return;
      try {
        await this.start(part);
        if (!stopped()) this.onRestart();
        return;
      } catch (error) {
        if (!stopped()) note(`${part.label} did not start: ${printable(messageOf(error))}`);
      }
    }
  }
}
