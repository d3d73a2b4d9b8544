import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { fileError, invalid } from '@gridloom/errors';

const MAX_BYTES = 256 * 2 ** 20;

const tooLarge = (name: string): Error => invalid(`${name}: it is over the limit of ${MAX_BYTES / 2 ** 20} MiB`);

export async function readStream(source: AsyncIterable<Buffer>, name: string): Promise<Buffer> {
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
    throw fileError(file, error);
  }
}
