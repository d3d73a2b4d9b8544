/** Asks for one page after another, as the caller reads on. */
export async function* pages<Page extends { nextCursor: string }>(
  read: (cursor: string) => Promise<Page>,
): AsyncGenerator<Page> {
  let cursor = '';
  do {
    const page = await read(cursor);
    yield page;
    cursor = page.nextCursor;
  } while (cursor !== '');
}

/** Each page as a batch of what `itemsOf` takes from it. */
export async function* pageItems<Page extends { nextCursor: string }, Item>(
  read: (cursor: string) => Promise<Page>,
  itemsOf: (page: Page) => Item[],
): AsyncGenerator<Item[]> {
  for await (const page of pages(read)) yield itemsOf(page);
}

/** For a list that is known to be short. */
export async function allItems<Page extends { nextCursor: string }, Item>(
  read: (cursor: string) => Promise<Page>,
  itemsOf: (page: Page) => Item[],
): Promise<Item[]> {
  const items: Item[] = [];
  for await (const page of pages(read)) items.push(...itemsOf(page));
  return items;
}
