/** The one place where a file's bytes become text. */
import { invalid } from '@gridloom/errors';

function detectEncoding(bytes: Uint8Array): string {
  const [a, b, c, d] = bytes;
  if ((a === 0xff && b === 0xfe && c === 0 && d === 0) || (a === 0 && b === 0 && c === 0xfe)) return 'utf-32';
  if (a === 0xff && b === 0xfe) return 'utf-16le';
  if (a === 0xfe && b === 0xff) return 'utf-16be';
  // With no mark, UTF-16 shows by the zero half of a first character that is ASCII.
  if (a !== 0 && b === 0) return 'utf-16le';
  return a === 0 && b !== 0 && b !== undefined ? 'utf-16be' : 'utf-8';
}

function positionOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split('\n');
  return `${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** Reads UTF-8 or UTF-16, drops a byte-order mark, and ends every line with a line feed. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = detectEncoding(bytes);
  if (encoding === 'utf-32') throw invalid(`${file}: it is UTF-32; save it as UTF-8`);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const at = positionOf(lenient, lenient.indexOf('\uFFFD'));
    throw invalid(`${file}:${at}: this is not ${encoding.toUpperCase()} text; save the file as UTF-8`);
  }
  const nul = text.indexOf('\0');
  if (nul >= 0) throw invalid(`${file}:${positionOf(text, nul)}: a NUL character; this is not a text file`);

  // Files that were joined keep their marks at the starts of lines.
  const lines = text.replace(/\r+\n/g, '\n').replace(/^\uFEFF/gm, '');
  return /\n[^]/.test(lines) ? lines.replace(/\r$/, '') : lines.replaceAll('\r', '\n');
}
