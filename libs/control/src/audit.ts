import type { ListAuditEntriesRequest, ListAuditEntriesResponse } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { cutPage, numberCursor, pageSize } from './paging.ts';
import type { Principal } from './principal.ts';

const DETAIL_LENGTH = 2048;

export class Audit {
  constructor(private readonly db: store.Database) {}

  /** Call once the input is checked and before the change is made, so that no change goes unrecorded. */
  async record({ name }: Principal, action: string, target: string, detail: object = {}): Promise<void> {
    const json = JSON.stringify(detail);
    const kept = json.length <= DETAIL_LENGTH ? json : JSON.stringify({ cut: json.slice(0, DETAIL_LENGTH / 2) });
    await store.addAuditEntry(this.db, { actor: name, action, target, detail: kept });
  }

  /** Steering one's own session is no admin's act. */
  async recordIfForeign(
    caller: Principal,
    action: string,
    { id, owner }: store.SessionIdentity,
    detail?: object,
  ): Promise<void> {
    if (owner !== caller.name) await this.record(caller, action, id, detail);
  }

  async list({ limit, cursor }: ListAuditEntriesRequest): Promise<ListAuditEntriesResponse> {
    const size = Math.min(pageSize(limit), 500);
    const found = await store.listAuditEntries(this.db, numberCursor(cursor), size + 1);
    const { items, nextCursor } = cutPage(found, size, ({ id }) => String(id));
    return { entries: items, nextCursor };
  }
}
