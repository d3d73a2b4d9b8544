import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { codeOf, GridloomError, invalid, messageOf } from '@gridloom/errors';

const MAX_BYTES = 256 * 2 ** 20;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
};

const tooLarge = (name: string): Error => invalid(`${name}: it is over the limit of ${MAX_BYTES / 2 ** 20} MiB`);

async function readStream(source: AsyncIterable<Buffer>, name: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of source) {
    if ((bytes += chunk.length) > MAX_BYTES) throw tooLarge(name);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Reads a file that the user named, or stdin for `-`. */
export async function readInput(file: string): Promise<{ name: string; bytes: Buffer }> {
  if (file === '-') return { name: 'stdin', bytes: await readStream(process.stdin, 'stdin') };
  try {
    const found = await stat(file);
    if (found.size > MAX_BYTES) throw tooLarge(file);
    // A pipe or a device has no size to check beforehand.
    return {
      name: file,
      bytes: found.isFile() ? await readFile(file) : await readStream(createReadStream(file), file),
    };
  } catch (error) {
    throw error instanceof GridloomError
      ? error
      : invalid(`${file}: ${CAUSES[String(codeOf(error))] ?? messageOf(error)}`);
  }
}
