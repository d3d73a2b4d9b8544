import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { inShell, ROOT } from '../setup/shell.mjs';
import { RELEASES } from './table.mjs';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'gridloom-releases');

/**
 * @param {string} commit
 * @param {string} root
 */
async function build(commit, root) {
  await inShell(`git cat-file -e ${commit}`, ROOT).catch(() => {
    throw new Error(`this clone lacks the release ${commit}: run git fetch --unshallow`);
  });
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${root}-`);
  try {
    const steps = `git -C "$ROOT" archive ${commit} | tar -x
      npm run build
      npm prune --omit=dev --ignore-scripts --no-save`;
    await inShell(steps, draft, { ROOT });
    if (!existsSync(root)) renameSync(draft, root);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** Builds each release from the history, once on a machine, and gives its name and its folder. */
export async function buildReleases() {
  const built = [];
  for (const { name, commit } of RELEASES) {
    const root = join(CACHE, commit);
    if (!existsSync(root)) await build(commit, root);
    built.push({ name, root });
  }
  return built;
}

// The benchmarks run this file as a program.
if (process.argv[1] === import.meta.filename) console.log(JSON.stringify(await buildReleases()));
