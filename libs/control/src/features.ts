import { setTimeout as sleep } from 'node:timers/promises';
import { GridloomError, invalid } from '@gridloom/errors';
import { ALL_FEATURES, tooOldFor, Values } from '@gridloom/proto';
import * as store from '@gridloom/store';

/** Long enough for a broker that has just died to expire, and for its leases to be taken. */
const OLD_BROKER_PATIENCE_MS = 6000;
const LOOK_MS = 200;

/** The engines of a session without whole values might not know CBOR, and would take it for no value. */
export function checkTakesCbor(values: Values | undefined): void {
  if (values !== Values.WHOLE) throw invalid('a value is CBOR, which only a session with VALUES_WHOLE takes');
}

/** Any broker may relay or schedule any session, so a feature can be used only once all have it. */
export class FeatureControl {
  /** No broker without these can come back, so they need no second look. */
  private readonly fixed = new Set<string>();

  constructor(private readonly db: store.Database) {}

  async require(features: string[]): Promise<void> {
    const unknown = features.find((feature) => !ALL_FEATURES.some((own) => own === feature));
    if (unknown !== undefined) throw new GridloomError('conflict', tooOldFor('this broker', [unknown]));
    const wanted = [...new Set(features)].filter((feature) => !this.fixed.has(feature));
    if (wanted.length === 0) return;
    await this.awaitNewBrokers(wanted);
    await store.fixFeatures(this.db, wanted);
    // One may have come back in between. It cannot renew now, and is soon gone.
    await this.awaitNewBrokers(wanted);
    for (const feature of wanted) this.fixed.add(feature);
  }

  private async awaitNewBrokers(features: string[]): Promise<void> {
    for (const endMs = performance.now() + OLD_BROKER_PATIENCE_MS; ; await sleep(LOOK_MS)) {
      const [old] = await store.brokersWithout(this.db, features);
      if (old === undefined) return;
      if (performance.now() > endMs) throw new GridloomError('conflict', tooOldFor(`the broker at ${old}`, features));
    }
  }
}
