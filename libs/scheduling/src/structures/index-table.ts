const PAGE_BITS = 5;
const PAGE_SIZE = 1 << PAGE_BITS;

interface Page<Item> {
  items: (Item | undefined)[];
  count: number;
}

/** A map for keys that come in runs, as the indexes of tasks do. Neighbours share a page, and so a cache line. */
export class IndexTable<Item> {
  private readonly pages = new Map<number, Page<Item>>();
  private lastNumber = -1;
  private lastPage: Page<Item> | undefined;

  get(index: number): Item | undefined {
    return this.pageOf(index)?.items[index % PAGE_SIZE];
  }

  /** The index must not be in the table. */
  add(index: number, item: Item): void {
    let page = this.pageOf(index);
    if (!page) {
      page = this.lastPage = { items: new Array<Item | undefined>(PAGE_SIZE).fill(undefined), count: 0 };
      this.pages.set(this.lastNumber, page);
    }
    page.items[index % PAGE_SIZE] = item;
    page.count++;
  }

  delete(index: number): void {
    const page = this.pageOf(index);
    if (page?.items[index % PAGE_SIZE] === undefined) return;
    page.items[index % PAGE_SIZE] = undefined;
    if (--page.count > 0) return;
    this.pages.delete(this.lastNumber);
    this.lastPage = undefined;
  }

  *values(): Generator<Item> {
    for (const { items } of this.pages.values()) for (const item of items) if (item !== undefined) yield item;
  }

  private pageOf(index: number): Page<Item> | undefined {
    const number = index >>> PAGE_BITS;
    if (number !== this.lastNumber) {
      this.lastNumber = number;
      this.lastPage = this.pages.get(number);
    }
    return this.lastPage;
  }
}
