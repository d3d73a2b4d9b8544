/** The JSON that names a command's files: those that it is given, and those that it gives. task.proto describes it. */
import { invalid } from '@gridloom/errors';
import { LIMITS } from './limits.ts';

export interface ListedFile {
  /** Within the command's folder, with slashes. */
  path: string;
  bytes: number;
  /** The SHA-256 of its bytes, in lower-case hex. */
  hash: string;
  executable: boolean;
}

export interface FileList {
  files: ListedFile[];
  /** Empty ones. Only inputs have them. */
  folders?: string[];
}

const HASH = /^[0-9a-f]{64}$/;
const STRAY_SEGMENT = /(^|\/)\.{0,2}(\/|$)/;

export const quotePath = (path: string): string => JSON.stringify(path.length > 200 ? `${path.slice(0, 200)}…` : path);

function isInnerPath(path: unknown): path is string {
  return (
    typeof path === 'string' &&
    path.length <= LIMITS.pathLength &&
    path.isWellFormed() &&
    !path.includes('\0') &&
    !STRAY_SEGMENT.test(path)
  );
}

/** What is wrong with a path or a glob that is to name files within a folder, if anything is. */
export function patternFault(pattern: string): string | undefined {
  if (pattern === '') return 'must not be empty';
  if (pattern.includes('\0')) return 'must not hold a NUL character';
  if (pattern.length > LIMITS.pathLength) return `must have at most ${LIMITS.pathLength} characters`;
  if (pattern.startsWith('/') || pattern.split('/').includes('..'))
    return `${quotePath(pattern)} leads out of the folder; give a relative path with no ".."`;
  return undefined;
}

/** The folders that a path lies in, outermost first. */
export function foldersOf(path: string): string[] {
  const folders: string[] = [];
  for (let end = path.indexOf('/'); end >= 0; end = path.indexOf('/', end + 1)) folders.push(path.slice(0, end));
  return folders;
}

function listedFile(given: unknown): ListedFile {
  const { path, bytes, hash, executable = false } = Object(given) as Record<string, unknown>;
  if (!isInnerPath(path)) throw invalid(`${quotePath(String(path))} is no path within a folder`);
  if (typeof hash !== 'string' || !HASH.test(hash)) throw invalid(`${quotePath(path)} needs a hash in lower-case hex`);
  if (typeof bytes !== 'number' || !Number.isSafeInteger(bytes) || bytes < 0)
    throw invalid(`${quotePath(path)} needs its number of bytes`);
  if (typeof executable !== 'boolean') throw invalid(`${quotePath(path)}: executable must be true or false`);
  return { path, bytes, hash, executable };
}

/** Whoever wrote the text, each of the paths that this returns stays within a folder. */
export function parseFileList(text: string): FileList {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    throw invalid('a list of files must be JSON');
  }
  const { files, folders = [] } = Object(parsed) as Record<string, unknown>;
  if (!Array.isArray(files) || !Array.isArray(folders))
    throw invalid('a list of files must look like {"files": [...]}');
  if (files.length + folders.length > LIMITS.listedFiles)
    throw invalid(`a list may have at most ${LIMITS.listedFiles} files`);
  if (!folders.every(isInnerPath)) throw invalid('a folder of the list is no path within a folder');
  return { files: files.map(listedFile), folders };
}
