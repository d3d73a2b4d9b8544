import { type Database, type ValidToken, validTokens } from '@gridloom/store';

/**
 * Looks up all the tokens that have gathered in one query, and makes one query at a time. So a flood of bad ones takes one
 * connection, and needs no limit, which would keep good ones out too: behind a proxy, all callers have one address.
 */
export class TokenLookups {
  private next: { hashes: Set<string>; found: Promise<Map<string, ValidToken>> } | undefined;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly db: Database) {}

  async find(hash: string): Promise<ValidToken | undefined> {
    if (!this.next) {
      const hashes = new Set<string>();
      const found = this.last.then(async () => {
        this.next = undefined;
        return new Map((await validTokens(this.db, [...hashes])).map((token) => [token.hash, token]));
      });
      this.last = found.catch(() => undefined);
      this.next = { hashes, found };
    }
    this.next.hashes.add(hash);
    return (await this.next.found).get(hash);
  }
}
