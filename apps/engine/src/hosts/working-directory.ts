import { accessSync, constants, statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import type { Runtime } from '@gridloom/proto';
import type { HostFolder } from './host-folder.ts';

function canEnter(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return isAbsolute(path) && statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** Where a session's functions run. Undefined, for the engine's own, if its client says nothing of that. */
export function workingDirectory({ cwd, submitterCwd }: Runtime, folder: HostFolder): string | undefined {
  if (cwd !== '') {
    if (canEnter(cwd)) return cwd;
    throw new Error(`the session's cwd, ${cwd}, is no directory that this engine can enter`);
  }
  if (submitterCwd === '') return undefined;
  return canEnter(submitterCwd) ? submitterCwd : folder.makeEmpty();
}

/** It changes if the session's directory comes, goes or is made anew. */
export function directoryIdentity({ cwd, submitterCwd }: Runtime): string {
  try {
    const { dev, ino } = statSync(cwd || submitterCwd, { bigint: true });
    return `${dev} ${ino}`;
  } catch {
    return '';
  }
}
