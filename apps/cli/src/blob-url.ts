import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid, messageOf } from '@gridloom/errors';

const SCHEME = /^file:/i;

/** The folder that `--blob-url` names, if it names one. A parser of URLs would take `file:blobs` for `/blobs`. */
export function blobFolderIn(url: string, defaultFolder?: string): string | undefined {
  if (!SCHEME.test(url)) return undefined;
  const path = url.replace(SCHEME, '');
  if (path === '' && defaultFolder === undefined) throw invalid('--blob-url: name the folder, as in file:///srv/blobs');
  if (!path.startsWith('//')) return resolve(path || (defaultFolder ?? ''));
  try {
    if (/[?#]/.test(path)) throw new Error('write ? as %3F, and # as %23');
    return resolve(fileURLToPath(url));
  } catch (error) {
    throw invalid(`--blob-url must look like file:///srv/blobs: ${messageOf(error)}`);
  }
}
