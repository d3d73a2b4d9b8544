/**
 * Notices that Postgres has been replaced by a replica, which may lack commits that were acknowledged.
 *
 * A promotion changes the server's timeline, and every connection is checked for that before its first use. Each service
 * then holds what it has acknowledged against what is there. No service goes on until all brokers have, so nothing is
 * added to a session that has lost tasks, and no index is given twice.
 */
import { EventEmitter } from 'node:events';
import type pg from 'pg';
import { codeOf } from '@gridloom/errors';
import { isOutage } from '../connection/failures.ts';
import { Acknowledged } from './acknowledged.ts';
import { openPromotion, settle, testify } from './repairs.ts';

/** Calls that were waiting for a connection fail within this time. They were made for the old server's state. */
const QUIET_MS = 300;
const NOT_MIGRATED = /^(42P01|42703)$/;

const TIMELINE = "SELECT ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int AS timeline";
const STORED = `
  SELECT timeline, replicated, EXISTS (SELECT FROM promotions WHERE NOT settled) AS unsettled,
    EXISTS (SELECT FROM promotions WHERE from_timeline = $1) AS "knowsLast", (SELECT max(noticed_at) FROM promotions) AS "promotedAt",
    current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') NOT IN ('off', 'local') AS replicates
  FROM grid`;

interface Stored {
  timeline: number | null;
  replicated: boolean;
  replicates: boolean;
  unsettled: boolean;
  knowsLast: boolean;
  promotedAt: Date | null;
}

/** It has the code of a server that is still starting. */
export class Unsettled extends Error {
  readonly code = '57P03';
}

export class History extends EventEmitter<{ promoted: []; failed: [sessions: number] }> {
  readonly acknowledged = new Acknowledged();
  /** A broker's id. */
  witness = '';
  /** Of the grid's last promotion. */
  promotedAt: Date | undefined;
  /** True on a server that does not tell its timeline. */
  isBlind = false;
  private timeline: number | undefined;
  private quietUntilMs = 0;
  private turn: Promise<unknown> = Promise.resolve();

  /** Rejects, as in an outage, while the database is not to be used. */
  async check(client: pg.ClientBase): Promise<void> {
    const timeline = await this.timelineOf(client);
    const stored = timeline === undefined ? undefined : await this.read(client);
    if (timeline === undefined || !stored) return;
    this.timeline ??= stored.timeline ?? timeline;
    let { unsettled } = stored;
    if (unsettled || this.timeline !== timeline || stored.timeline !== timeline) {
      const repairing = this.turn.then(() => this.repair(client, timeline));
      this.turn = repairing.catch(() => undefined);
      unsettled = await repairing;
    }
    if (unsettled || performance.now() < this.quietUntilMs)
      throw new Unsettled('it was promoted, and the brokers are checking what it has');
    if (stored.replicated !== stored.replicates)
      await client.query('UPDATE grid SET replicated = $1', [stored.replicates]);
  }

  private async timelineOf(client: pg.ClientBase): Promise<number | undefined> {
    try {
      return this.isBlind ? undefined : (await client.query<{ timeline: number }>(TIMELINE)).rows[0]?.timeline;
    } catch (error) {
      if (isOutage(error)) throw error;
      this.isBlind = true;
      return undefined;
    }
  }

  private async read(client: pg.ClientBase): Promise<Stored | undefined> {
    try {
      const [stored] = (await client.query<Stored>(STORED, [this.timeline])).rows;
      this.promotedAt = stored?.promotedAt ?? undefined;
      return stored;
    } catch (error) {
      if (NOT_MIGRATED.test(String(codeOf(error)))) return undefined;
      throw error;
    }
  }

  /** Returns whether other brokers are still awaited. A failure closes the connection, which rolls back. */
  private async repair(client: pg.ClientBase, timeline: number): Promise<boolean> {
    const last = this.timeline ?? timeline;
    const isNews = last !== timeline;
    if (isNews) this.emit('promoted');
    await client.query('BEGIN; SELECT FROM grid FOR NO KEY UPDATE');
    const { timeline: stored, knowsLast } = (await this.read(client)) as Stored;
    if (stored === null) await client.query('UPDATE grid SET timeline = $1', [timeline]);
    else if (stored !== timeline) await openPromotion(client, stored, timeline);
    // This server has never heard of the one that this service knew, as when an old primary comes back.
    else if (isNews && !knowsLast) await openPromotion(client, last, timeline);
    const failed = (isNews ? await testify(client, this.witness, this.acknowledged) : 0) + (await settle(client));
    const { unsettled } = (await this.read(client)) as Stored;
    await client.query('COMMIT');
    if (isNews) {
      this.timeline = timeline;
      this.quietUntilMs = performance.now() + QUIET_MS;
      this.acknowledged.clear();
    }
    if (failed > 0) this.emit('failed', failed);
    return unsettled;
  }
}
