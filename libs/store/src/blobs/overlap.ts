/** Keeps several reads or writes on their way at once, which hides the time that each takes. */

export const CHUNKS_AT_ONCE = 3;
const BLOBS_AT_ONCE = 16;

/** Until it is awaited in its turn, its failure must not count as unhandled. */
export function begun<Value>(work: Promise<Value>): Promise<Value> {
  work.catch(() => undefined);
  return work;
}

/** The chunks from `first` up to `end`, in order. */
export async function* readAhead(
  first: number,
  end: number,
  read: (number: number) => Promise<Buffer>,
): AsyncGenerator<Buffer> {
  const reads: Promise<Buffer>[] = [];
  try {
    for (let next = first; next < end || reads.length > 0;) {
      while (reads.length < CHUNKS_AT_ONCE && next < end) reads.push(begun(read(next++)));
      yield await (reads.shift() as Promise<Buffer>);
    }
  } finally {
    await Promise.allSettled(reads);
  }
}

/** After a failure it starts no more, and rejects only when the others have ended, so that the caller can clean up. */
export async function mapSeveral<Item, Value>(items: Item[], work: (item: Item) => Promise<Value>): Promise<Value[]> {
  const values: Value[] = [];
  const failures: unknown[] = [];
  let next = 0;
  const takeTurns = async (): Promise<void> => {
    while (next < items.length && failures.length === 0) {
      const at = next++;
      await work(items[at] as Item).then(
        (value) => (values[at] = value),
        (error: unknown) => failures.push(error),
      );
    }
  };
  await Promise.all(Array.from({ length: Math.min(items.length, BLOBS_AT_ONCE) }, takeTurns));
  if (failures.length > 0) throw failures[0];
  return values;
}
