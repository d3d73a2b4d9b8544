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

/** The number in a cursor, or undefined for the first page. */
export function numberCursor(cursor: string): number | undefined {
  if (cursor === '') return undefined;
  if (!/^\d+$/.test(cursor) || Number(cursor) > MAX_INDEX) throw badCursor();
  return Number(cursor);
}
