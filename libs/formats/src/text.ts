/** The one place where a file's bytes become text. */
import { invalid } from '@gridloom/errors';

export function detectEncoding(bytes: Uint8Array): string {
  const [a, b, c, d] = bytes;
  if ((a === 0xff && b === 0xfe && c === 0 && d === 0) || (a === 0 && b === 0 && c === 0xfe)) return 'utf-32';
  if (a === 0xff && b === 0xfe) return 'utf-16le';
  if (a === 0xfe && b === 0xff) return 'utf-16be';
  // With no mark, UTF-16 shows by the zero half of a first character that is ASCII.
  if (a !== 0 && b === 0) return 'utf-16le';
  return a === 0 && b !== 0 && b !== undefined ? 'utf-16be' : 'utf-8';
}

/** As `line:column`, both from 1. */
export function positionOf(text: string, offset: number, linesBefore = 0): string {
  let [line, start] = [linesBefore + 1, 0];
  for (let end = text.indexOf('\n'); end >= 0 && end < offset; end = text.indexOf('\n', start))
    [line, start] = [line + 1, end + 1];
  return `${line}:${offset - start + 1}`;
}

/** Decodes whole lines, which may come from the middle of a stream. */
export function decodeLines(bytes: Uint8Array, file: string, encoding: string, linesBefore = 0): string {
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const at = positionOf(lenient, lenient.indexOf('\uFFFD'), linesBefore);
    throw invalid(`${file}:${at}: this is not ${encoding.toUpperCase()} text; save the file as UTF-8`);
  }
  const nul = text.indexOf('\0');
  if (nul >= 0)
    throw invalid(`${file}:${positionOf(text, nul, linesBefore)}: a NUL character; this is not a text file`);
  // Files that were joined keep their marks at the starts of lines.
  return text.replace(/(?<!\r)\r+(\n|$)/g, '$1').replace(/^\uFEFF/gm, '');
}

/** Reads UTF-8 or UTF-16, drops a byte-order mark, and ends every line with a line feed. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = detectEncoding(bytes);
  if (encoding === 'utf-32') throw invalid(`${file}: it is UTF-32; save it as UTF-8`);
  const text = decodeLines(bytes, file, encoding);
  return /\n[^]/.test(text) ? text : text.replaceAll('\r', '\n');
}

export function* linesOf(text: string): Generator<string> {
  for (let start = 0; start < text.length;) {
    const found = text.indexOf('\n', start);
    const end = found < 0 ? text.length : found;
    yield text.slice(start, end);
    start = end + 1;
  }
}
