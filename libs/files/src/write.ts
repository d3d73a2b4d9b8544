import { createWriteStream, writeFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { ListedFile } from '@gridloom/proto';

/** Up to this size, a file is read or written at once: the thread pool would take several times as long. */
export const SMALL_FILE_BYTES = 64 * 1024;

/** The umask takes its part from these. */
export const modeOf = ({ executable }: ListedFile): number => (executable ? 0o777 : 0o666);

/** Writes a file that does not exist yet. */
export async function writeNewFile(
  place: string,
  bytes: number,
  mode: number,
  pieces: AsyncIterable<Buffer> | Iterable<Buffer>,
): Promise<void> {
  if (bytes > SMALL_FILE_BYTES) return pipeline(pieces, createWriteStream(place, { flags: 'wx', mode }));
  const gathered: Buffer[] = [];
  for await (const piece of pieces) gathered.push(piece);
  writeFileSync(place, Buffer.concat(gathered), { flag: 'wx', mode });
}
