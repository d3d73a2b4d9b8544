import { invalid } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto';

const DEFAULT_PAGE_ITEMS = 100;
export const MAX_INDEX = 2 ** 31 - 1;

export function pageSize(limit: number): number {
  return Math.min(limit || DEFAULT_PAGE_ITEMS, LIMITS.pageItems);
}

export function badCursor(): Error {
  return invalid('cursor: it is not one that this list gave');
}

/** The number in a cursor, or undefined for the first page. It is for a column of 64 bits. */
export function wideCursor(cursor: string): number | undefined {
  if (cursor === '') return undefined;
  if (!/^\d+$/.test(cursor) || !Number.isSafeInteger(Number(cursor))) throw badCursor();
  return Number(cursor);
}

/** The same for one of 32. */
export function numberCursor(cursor: string): number | undefined {
  const number = wideCursor(cursor);
  if (number !== undefined && number > MAX_INDEX) throw badCursor();
  return number;
}

/** Cuts a page from `found`, which was read with a limit of one more than `size` to show whether another follows. */
export function cutPage<Item>(
  found: Item[],
  size: number,
  cursorOf: (last: Item) => string,
): { items: Item[]; nextCursor: string } {
  const last = found.length > size ? found[size - 1] : undefined;
  return { items: found.slice(0, size), nextCursor: last === undefined ? '' : cursorOf(last) };
}
