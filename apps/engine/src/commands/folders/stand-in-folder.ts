import { statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { type Command, Outcome, quotePath } from '@gridloom/proto';
import type { CacheFolder } from '../../cache/folder.ts';
import type { Ending } from '../../tasks/held-task.ts';
import { FreshFolder, withRemark } from './fresh-folder.ts';

const NAMED_FILES = 3;
const ADVICE =
  'name the files that it needs in `inputs` and those that it makes in `outputs` (run --input, --output), or give it a `cwd`';

/** The first few files in a folder, at any depth. A folder that cannot be read may hold some, and counts as one. */
async function someFiles(root: string, folder = '', found: string[] = []): Promise<string[]> {
  const entries = await readdir(join(root, folder), { withFileTypes: true }).catch(() => undefined);
  if (!entries && folder !== '') found.push(folder);
  for (const entry of entries ?? []) {
    if (found.length > NAMED_FILES) break;
    if (entry.isDirectory()) await someFiles(root, join(folder, entry.name), found);
    else found.push(join(folder, entry.name));
  }
  return found;
}

/** Takes the place of the submitter's folder, on an engine that lacks it. Nothing is brought back from here. */
export class StandInFolder extends FreshFolder {
  constructor(
    place: CacheFolder,
    private readonly missing: string,
  ) {
    super(place);
  }

  async conclude(ending: Ending): Promise<Ending> {
    const why = `an empty folder, since its engine lacks ${this.missing}`;
    if (ending.outcome === Outcome.FAILED) return withRemark(ending, `it ran in ${why}: ${ADVICE}`);
    const left = ending.outcome === Outcome.SUCCEEDED ? await someFiles(this.path) : [];
    if (left.length === 0) return ending;
    const names = left.slice(0, NAMED_FILES).map(quotePath).join(', ') + (left.length > NAMED_FILES ? ' and more' : '');
    return { ...ending, outcome: Outcome.FAILED, error: `${names} would be lost, as it ran in ${why}: ${ADVICE}` };
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(`${path}/.`).isDirectory();
  } catch {
    return false;
  }
}

/**
 * Undefined if the command can run where it says. `present` remembers the folders that were found: if one of those
 * vanishes, the session's work there is gone, and its commands had better fail.
 */
export function standInFor(
  { cwd, cwdOptional }: Command,
  present: Set<string>,
  place: CacheFolder,
): StandInFolder | undefined {
  if (!cwdOptional || cwd === '' || present.has(cwd)) return undefined;
  if (!isFolder(cwd)) return new StandInFolder(place, cwd);
  present.add(cwd);
  return undefined;
}
