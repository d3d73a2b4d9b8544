import { LIMITS, payloadBytes, type Result, type SessionNews, type Watch } from '@gridloom/proto';
import type { Commit } from '@gridloom/store';
import type { Relay } from '../../relay.ts';

/** Gateways renew a watch well within this. */
const WATCH_MS = 10_000;
const RESULT_BYTES = 32;

/** Tells the gateways whose clients wait on a session what each commit did to it. */
export class ResultPublisher {
  /** By session key and then by broker: when the watch ends. */
  private readonly watches = new Map<number, Map<string, number>>();
  private fresh: Watch[] = [];

  constructor(private readonly relay: Relay) {}

  add(watch: Watch): void {
    const brokers = this.watches.get(watch.sessionKey) ?? new Map<string, number>();
    if (!brokers.has(watch.broker)) this.fresh.push(watch);
    this.watches.set(watch.sessionKey, brokers.set(watch.broker, performance.now() + WATCH_MS));
  }

  expire(): void {
    for (const [key, brokers] of this.watches) {
      for (const [broker, endsMs] of brokers) if (endsMs < performance.now()) brokers.delete(broker);
      if (brokers.size === 0) this.watches.delete(key);
    }
  }

  tell({ results, progress }: Commit): void {
    const news = new Map<number, SessionNews & { bytes: number }>();
    for (const { sessionKey, lastSequence, ended } of progress) {
      if (this.watches.has(sessionKey))
        news.set(sessionKey, { sessionKey, lastSequence, ended, results: [], bytes: 0 });
    }
    for (const { sessionKey, result } of news.size > 0 ? results : []) {
      const item = news.get(sessionKey);
      if (!item) continue;
      item.results.push(result);
      item.bytes += bytesOf(result);
    }
    for (const { bytes, ...item } of news.values()) {
      if (bytes > LIMITS.batchBytes) item.results = [];
      for (const broker of this.watches.get(item.sessionKey)?.keys() ?? [])
        this.relay.toGateway(broker, { news: item });
      if (item.ended) this.watches.delete(item.sessionKey);
    }

    // Something may have happened between a gateway's last read and its watch's arrival, so it is told to read again.
    for (const { broker, sessionKey } of this.fresh.splice(0)) {
      if (news.has(sessionKey)) continue;
      this.relay.toGateway(broker, { news: { sessionKey, lastSequence: 0, ended: false, results: [] } });
    }
  }
}

function bytesOf({ value, error }: Result): number {
  return RESULT_BYTES + payloadBytes(value) + 3 * error.length;
}
