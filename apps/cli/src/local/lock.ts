import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, GridloomError } from '@gridloom/errors';

/** Tells a process from a later one with the same id, where the system can. Undefined if none is alive under the id. */
function identityOf(pid: number): string | undefined {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return undefined;
  }
  try {
    const [state, ...fields] = readFileSync(`/proc/${pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ');
    const startTime = fields[18];
    return state === 'Z' ? undefined : `${pid} ${startTime ?? ''}`;
  } catch {
    return `${pid} `;
  }
}

function readHolder(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Claims a data folder for this process, and returns what gives it up. A dead holder's claim is void. */
export function lockFolder(folder: string): () => void {
  const path = join(folder, 'lock');
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, identityOf(process.pid) ?? '');
  try {
    for (;;) {
      try {
        // A link appears whole or not at all, so nobody reads a claim that is half written.
        linkSync(draft, path);
        return () => rmSync(path, { force: true });
      } catch (error) {
        if (codeOf(error) !== 'EEXIST') throw error;
      }
      const holder = readHolder(path);
      const pid = parseInt(holder);
      if (pid > 0 && pid !== process.pid && identityOf(pid) === holder) {
        throw new GridloomError('conflict', `a grid is already running in ${folder} (process ${pid})`);
      }
      if (readHolder(path) === holder) rmSync(path, { force: true });
    }
  } finally {
    rmSync(draft, { force: true });
  }
}
