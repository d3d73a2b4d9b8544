/** Data goes to stdout, and all else to stderr. */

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
export function write(data: string | Uint8Array, stream: NodeJS.WriteStream = process.stdout): Promise<boolean> {
  return new Promise((resolve) => stream.write(data, (error) => resolve(!error)));
}

export async function print(line: string): Promise<void> {
  await write(`${line}\n`);
}

export async function printJson(value: unknown): Promise<void> {
  await print(JSON.stringify(value, undefined, 2));
}

export type Batches<Item> = AsyncIterable<Item[]> | Iterable<Item[]>;

const LIST_START = '{"items": [\n';

/** Prints `{"items": [...]}`, an item a line, without holding the list. */
export async function printJsonList(batches: Batches<object>): Promise<void> {
  let separator = LIST_START;
  for await (const items of batches as AsyncIterable<object[]>) {
    if (items.length === 0) continue;
    if (!(await write(separator + items.map((item) => JSON.stringify(item)).join(',\n')))) return;
    separator = ',\n';
  }
  await print(separator === ',\n' ? '\n]}' : '{"items": []}');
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
