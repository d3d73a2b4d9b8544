import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { codeOf } from '@gridloom/errors';
import type { Reaper } from '@gridloom/processes';

function isAnotherLiveProcess(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** An engine's place on disk: what it keeps, and beside that the scratch files of this one process. */
export class CacheFolder {
  readonly root: string;
  private readonly work: string;
  private count = 0;

  /** With no folder, it makes a temporary one. */
  constructor(
    private readonly given: string | undefined,
    reaper: Reaper,
  ) {
    this.root = given === undefined ? mkdtempSync(join(tmpdir(), 'gridloom-engine-')) : resolve(given);
    this.work = join(this.root, `work-${process.pid}`);
    for (const name of existsSync(this.root) ? readdirSync(this.root) : []) {
      const pid = /^work-(\d+)$/.exec(name)?.[1];
      if (pid && !isAnotherLiveProcess(Number(pid))) rmSync(join(this.root, name), { recursive: true, force: true });
    }
    this.scratch();
    reaper.removeAtEnd(this.disposable);
  }

  /** Whether it outlasts this process. */
  get lasts(): boolean {
    return this.given !== undefined;
  }

  private get disposable(): string {
    return this.lasts ? this.work : this.root;
  }

  /** A new path. Its folder is made again if need be, since cleaners of temporary folders spare no engine. */
  scratch(): string {
    mkdirSync(this.work, { recursive: true, mode: 0o700 });
    return join(this.work, String(++this.count));
  }

  /** The place of what is not to outlast this process. */
  passing(name: string): string {
    return join(this.work, name);
  }

  /** It is gone from its place at once, and never found half removed. */
  async discard(path: string): Promise<void> {
    try {
      const aside = this.scratch();
      renameSync(path, aside);
      await rm(aside, { recursive: true, force: true });
    } catch {
      // It is gone already, or the next engine will remove it.
    }
  }

  close(): void {
    rmSync(this.disposable, { recursive: true, force: true, maxRetries: 3 });
  }
}
