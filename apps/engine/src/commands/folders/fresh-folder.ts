import { chmodSync, mkdirSync, readdirSync, realpathSync, rmdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileError } from '@gridloom/errors';
import type { CacheFolder } from '../../cache/folder.ts';
import type { Ending } from '../../tasks/held-task.ts';

function unlock(path: string): void {
  chmodSync(path, 0o700);
  for (const entry of readdirSync(path, { withFileTypes: true }))
    if (entry.isDirectory()) unlock(join(path, entry.name));
}

/** An empty folder of the engine's, in which one command runs. */
export abstract class FreshFolder {
  /** A real one, with no link in it. */
  readonly path: string;

  constructor(place: CacheFolder) {
    try {
      const path = place.scratch();
      mkdirSync(path);
      this.path = realpathSync.native(path);
    } catch (error) {
      throw fileError('the engine could not make a folder for it', error);
    }
  }

  /** How the attempt has gone, given how its command has and what that has left here. */
  abstract conclude(ending: Ending): Promise<Ending>;

  /** What cannot be removed goes when the engine does, and is no fault of the task. */
  async remove(): Promise<void> {
    const removeAll = (): Promise<void> => rm(this.path, { recursive: true, force: true });
    const removeLocked = (): Promise<void> => {
      unlock(this.path);
      return removeAll();
    };
    try {
      rmdirSync(this.path);
    } catch {
      await removeAll()
        .catch(removeLocked)
        .catch(() => undefined);
    }
  }
}

/** Puts a remark into the first line of a failure's error, which is all that many places show. */
export function withRemark(ending: Ending, remark: string): Ending {
  return { ...ending, error: (ending.error ?? '').replace(/$/m, () => `; ${remark}`) };
}
