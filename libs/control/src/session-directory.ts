import { GridloomError } from '@gridloom/errors';
import { type Database, readSession, type SessionIdentity, type StoredSession } from '@gridloom/store';

const REMEMBERED = 10_000;

/** Finds sessions by id. What never changes is remembered, which spares each submission a query. */
export class SessionDirectory {
  private readonly identities = new Map<string, SessionIdentity>();

  constructor(private readonly db: Database) {}

  async read(id: string): Promise<StoredSession> {
    const stored = /^\w{1,64}$/.test(id) ? await readSession(this.db, id) : undefined;
    if (!stored) throw new GridloomError('not-found', `there is no session ${JSON.stringify(id.slice(0, 64))}`);
    if (this.identities.size >= REMEMBERED) this.identities.clear();
    this.identities.set(id, stored.identity);
    return stored;
  }

  async identify(id: string): Promise<SessionIdentity> {
    return this.identities.get(id) ?? (await this.read(id)).identity;
  }
}
