/** Data goes to stdout, and all else to stderr. */
import { fstatSync, writeFileSync } from 'node:fs';
import { codeOf, messageOf } from '@gridloom/errors';

/** Small pieces are gathered into writes of about this size. */
const WRITE_BYTES = 256 * 1024;

/** Makes text from users or tasks safe on one line of a terminal: no control character gets through. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character < ' '
      ? JSON.stringify(character).slice(1, -1)
      : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function note(line: string): void {
  process.stderr.write(`${line}\n`);
}

/** Waits until the reader has taken it. False if there is no reader any more. */
export async function write(
  data: string | Uint8Array,
  stream: typeof process.stdout | typeof process.stderr = process.stdout,
): Promise<boolean> {
  try {
    // Node's own stream takes a write to a file for done when a full disk has cut it short.
    if (fstatSync(stream.fd).isFile()) writeFileSync(stream.fd, data);
    else await new Promise<void>((done, fail) => stream.write(data, (error) => (error ? fail(error) : done())));
    return true;
  } catch (error) {
    if (['EPIPE', 'ERR_STREAM_DESTROYED'].includes(String(codeOf(error)))) return false;
    throw new Error(`the output could not be written: ${messageOf(error)}`, { cause: error });
  }
}

/** Prints text or bytes that come in pieces of any size, for as long as there is a reader. */
export async function printPieces(pieces: AsyncIterable<string | Buffer>): Promise<void> {
  const gathered: Buffer[] = [];
  let bytes = 0;
  for await (const piece of pieces) {
    gathered.push(typeof piece === 'string' ? Buffer.from(piece) : piece);
    if ((bytes += piece.length) < WRITE_BYTES) continue;
    if (!(await write(Buffer.concat(gathered.splice(0))))) return;
    bytes = 0;
  }
  await write(Buffer.concat(gathered));
}

export async function print(line: string): Promise<void> {
  await write(`${line}\n`);
}

export async function printJson(value: unknown): Promise<void> {
  await print(JSON.stringify(value, undefined, 2));
}

export type Batches<Item> = AsyncIterable<Item[]> | Iterable<Item[]>;

export const JSON_LIST = { start: '{"items": [\n', between: ',\n', end: '\n]}\n', empty: '{"items": []}\n' };

/** Prints `{"items": [...]}`, an item a line, without holding the list. */
export async function printJsonList(batches: Batches<object>): Promise<void> {
  let separator = JSON_LIST.start;
  for await (const items of batches as AsyncIterable<object[]>) {
    if (items.length === 0) continue;
    if (!(await write(separator + items.map((item) => JSON.stringify(item)).join(JSON_LIST.between)))) return;
    separator = JSON_LIST.between;
  }
  await write(separator === JSON_LIST.between ? JSON_LIST.end : JSON_LIST.empty);
}

export type Columns<Item> = Record<string, (item: Item) => string | number | null | undefined>;

const MAX_CELL = 80;

function cellText(value: string | number | null | undefined): string {
  const text = printable(String(value ?? '') || '-');
  return text.length > MAX_CELL ? `${text.slice(0, MAX_CELL - 3)}...` : text;
}

const cellsOf = <Item>(items: Item[], columns: Columns<Item>): string[][] =>
  items.map((item) => Object.values(columns).map((read) => cellText(read(item))));
const widen = (widths: number[], rows: string[][]): number[] =>
  rows.reduce((most, row) => row.map((cell, at) => Math.max(cell.length, most[at] ?? 0)), widths);
const lineOf = (row: string[], widths: number[]): string =>
  row
    .map((cell, at) => cell.padEnd(widths[at] ?? 0))
    .join('  ')
    .trimEnd();

export function tableLines<Item>(items: Item[], columns: Columns<Item>): string[] {
  const rows = [Object.keys(columns), ...cellsOf(items, columns)];
  const widths = widen([], rows);
  return rows.map((row) => lineOf(row, widths));
}

/** Prints batch by batch. Columns only ever widen, so a long list needs no memory. */
export async function printTable<Item>(
  batches: Batches<Item>,
  columns: Columns<Item>,
  whenEmpty: string,
): Promise<void> {
  let widths: number[] | undefined;
  for await (const items of batches) {
    if (items.length === 0) continue;
    const rows = [...(widths ? [] : [Object.keys(columns)]), ...cellsOf(items, columns)];
    const wide = (widths = widen(widths ?? [], rows));
    const lines = rows.map((row) => lineOf(row, wide));
    if (!(await write(`${lines.join('\n')}\n`))) return;
  }
  if (!widths) note(whenEmpty);
}

export function printList<Item extends object>(
  batches: Batches<Item>,
  { json }: { json?: boolean },
  columns: Columns<Item>,
  whenEmpty: string,
): Promise<void> {
  return json ? printJsonList(batches) : printTable(batches, columns, whenEmpty);
}

/** Prints the value as JSON if that was asked for, and else says on stderr what was done. */
export async function confirm(value: unknown, { json }: { json?: boolean }, done: string): Promise<void> {
  if (json) await printJson(value);
  else note(printable(done));
}
