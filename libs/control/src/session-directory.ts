import { GridloomError } from '@gridloom/errors';
import type { Values } from '@gridloom/proto';
import { type Database, readSession, type SessionIdentity, type StoredSession } from '@gridloom/store';
import { ownerInView, type Principal, reaches } from './principal.ts';

const REMEMBERED = 10_000;
const DAY_MS = 86_400_000;

export function noSuchSession(id: string, promotedAt?: Date): GridloomError {
  const isRecent = promotedAt && Date.now() - promotedAt.getTime() < DAY_MS;
  const hint = isRecent
    ? `; it may have been lost when Postgres was replaced by a replica at ${promotedAt.toISOString()}`
    : '';
  return new GridloomError('not-found', `there is no session ${JSON.stringify(id.slice(0, 64))}${hint}`);
}

/** The one way from an id to a session. To a user, another's session does not exist. */
export class SessionDirectory {
  private readonly identities = new Map<string, SessionIdentity>();
  private readonly values = new WeakMap<SessionIdentity, Values | undefined>();

  constructor(private readonly db: Database) {}

  async read(caller: Principal, id: string): Promise<StoredSession> {
    const stored = /^\w{1,64}$/.test(id) ? await readSession(this.db, id) : undefined;
    if (!stored || !isVisible(caller, stored.identity)) throw noSuchSession(id, this.db.history.promotedAt);
    if (this.identities.size >= REMEMBERED) this.identities.clear();
    this.identities.set(id, stored.identity);
    this.values.set(stored.identity, stored.session.values);
    return stored;
  }

  async identify(caller: Principal, id: string): Promise<SessionIdentity> {
    return (await this.read(caller, id)).identity;
  }

  /** Throws if a promotion has lost the session, or some of what was submitted to it. */
  async refuseIfLost(caller: Principal, id: string): Promise<void> {
    if (!this.db.history.promotedAt) return;
    const { lostTasks, session } = await this.read(caller, id);
    if (lostTasks && session.error !== '') throw new GridloomError('conflict', `session ${id}: ${session.error}`);
  }

  /** Of a session that this has found. */
  valuesOf(identity: SessionIdentity): Values | undefined {
    return this.values.get(identity);
  }

  /** Spares each submission a query. It may not know of a deletion, but a deleted session is closed and takes no tasks. */
  async recall(caller: Principal, id: string): Promise<SessionIdentity> {
    const known = this.identities.get(id);
    return known && isVisible(caller, known) ? known : this.identify(caller, id);
  }
}

function isVisible(caller: Principal, { owner, pool }: SessionIdentity): boolean {
  return (ownerInView(caller) ?? owner) === owner && reaches(caller, pool);
}
