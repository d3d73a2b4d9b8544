import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, isAbsolute, join, resolve } from 'node:path';

export function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export const foldersOn = (path = ''): string[] => path.split(delimiter).filter((folder) => isAbsolute(folder));

/** As a shell in `cwd` would find it. */
export function findProgram(name: string, path: string | undefined, cwd = ''): string | undefined {
  const places = name.includes('/') ? [resolve(cwd, name)] : foldersOn(path).map((folder) => join(folder, name));
  return places.find(isExecutable);
}
