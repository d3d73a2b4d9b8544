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
