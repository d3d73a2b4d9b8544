import { noSuchSession } from '@gridloom/control';
import type { Result, SessionNews, StreamResultsRequest } from '@gridloom/proto';
import { type Database, readResults, readSessionEnd, type SessionIdentity } from '@gridloom/store';
import type { Identity } from '../identity.ts';
import type { Relay } from '../relay.ts';

/** With no news for this long, Postgres is read in case some was lost. Watches are renewed as often. */
const RECHECK_MS = 2000;
/** A client that falls further behind than this reads from Postgres instead. */
const BUFFERED_NEWS = 16;
/** An empty batch shows a client that a quiet stream works, though a proxy may cut it, and a proxy that it is in use. */
const PULSE_MS = 10_000;
const STATUS_PERIOD_MS = 100;

/** One stream's share of a session's news. */
class Subscription {
  private news: SessionNews[] = [];
  private wake: (() => void) | undefined;

  push(news: SessionNews): void {
    if (this.news.length >= BUFFERED_NEWS) this.news = [];
    this.news.push(news);
    this.wake?.();
  }

  /** Undefined if none has come for a while, or the client is gone. */
  async next(gone: AbortSignal, patienceMs = RECHECK_MS): Promise<SessionNews | undefined> {
    if (this.news.length === 0 && !gone.aborted) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          gone.removeEventListener('abort', wake);
          this.wake = undefined;
          resolve();
        };
        const timer = setTimeout(wake, patienceMs);
        gone.addEventListener('abort', wake);
        this.wake = wake;
      });
    }
    return this.news.shift();
  }

  clear(): void {
    this.news = [];
  }
}

/** Follows sessions for this broker's clients. News from the scheduler makes it prompt; Postgres makes it right. */
export class SessionFeeds {
  private readonly feeds = new Map<number, { subscriptions: Set<Subscription>; renewal: NodeJS.Timeout }>();

  constructor(
    private readonly db: Database,
    private readonly identity: Identity,
    private readonly relay: Relay,
  ) {}

  deliver(news: SessionNews): void {
    for (const subscription of this.feeds.get(news.sessionKey)?.subscriptions ?? []) subscription.push(news);
  }

  async *results(
    session: SessionIdentity,
    { afterSequence, untilNow }: StreamResultsRequest,
    gone: AbortSignal,
  ): AsyncGenerator<Result[]> {
    const subscription = this.subscribe(session);
    let seen = afterSequence;
    let news: SessionNews | undefined;
    let pulseDueMs = performance.now() + RECHECK_MS / 2;
    try {
      for (; !gone.aborted; news = await subscription.next(gone)) {
        const first = news?.results[0]?.sequence ?? Infinity;
        const sufficient = news && news.lastSequence > 0 && (first <= seen + 1 || news.lastSequence <= seen);
        const end = sufficient ? news : await readSessionEnd(this.db, session.key);
        if (!end) throw noSuchSession(session.id, this.db.history.promotedAt);
        while (seen < end.lastSequence) {
          const results = sufficient
            ? (news?.results.slice(seen + 1 - first) ?? [])
            : await readResults(this.db, session.key, seen);
          // A gap is left by a retry, or by a deletion.
          const last = results.at(-1)?.sequence;
          if (last !== seen + results.length && !(await readSessionEnd(this.db, session.key)))
            throw noSuchSession(session.id, this.db.history.promotedAt);
          seen = last ?? end.lastSequence;
          if (results.length > 0) yield results;
        }
        if (end.ended || untilNow) return;
        if (news || performance.now() < pulseDueMs) continue;
        pulseDueMs = performance.now() + PULSE_MS;
        yield [];
      }
    } finally {
      this.unsubscribe(session, subscription);
    }
  }

  /** Yields at once, and then whenever the session may have changed. */
  async *changes(session: SessionIdentity, gone: AbortSignal): AsyncGenerator<void> {
    const subscription = this.subscribe(session);
    try {
      while (!gone.aborted) {
        subscription.clear();
        const dueMs = performance.now() + STATUS_PERIOD_MS;
        yield;
        // Only its end is told before the period is over.
        let news = await subscription.next(gone);
        while (news && !news.ended && performance.now() < dueMs)
          news = await subscription.next(gone, dueMs - performance.now());
      }
    } finally {
      this.unsubscribe(session, subscription);
    }
  }

  private subscribe({ key, pool }: SessionIdentity): Subscription {
    let feed = this.feeds.get(key);
    if (!feed) {
      const watch = (): void => this.relay.toScheduler(pool, { watch: { broker: this.identity.id, sessionKey: key } });
      this.feeds.set(key, (feed = { subscriptions: new Set(), renewal: setInterval(watch, RECHECK_MS) }));
      watch();
    }
    const subscription = new Subscription();
    feed.subscriptions.add(subscription);
    return subscription;
  }

  private unsubscribe({ key }: SessionIdentity, subscription: Subscription): void {
    const feed = this.feeds.get(key);
    feed?.subscriptions.delete(subscription);
    if (feed?.subscriptions.size !== 0) return;
    clearInterval(feed.renewal);
    this.feeds.delete(key);
  }
}
