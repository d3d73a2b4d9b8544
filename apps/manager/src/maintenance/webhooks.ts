import { createHmac } from 'node:crypto';
import { Counter, type Registry } from 'prom-client';
import { targetFor } from '@gridloom/control';
import { messageOf } from '@gridloom/errors';
import * as store from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';
import { sessionView } from '@gridloom/views';

const AT_ONCE = 20;
const TIMEOUT_MS = 10_000;
/** The wait triples from a second, so the last try comes about eight hours after the first. */
const TRIES = 11;
const retryMs = (tries: number): number => 1000 * 3 ** (tries - 1);

/** Signs as Standard Webhooks describes, so that its libraries can check a call. */
async function post(url: string, secret: string, id: string, body: string): Promise<void> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const key = Buffer.from(secret.replace('whsec_', ''), 'base64');
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': `v1,${signature}`,
  };
  // A redirect could lead anywhere, so it is a failure.
  const response = await fetch(url, {
    method: 'POST',
    headers,
    body,
    redirect: 'manual',
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`it answered ${response.status}`);
}

export class Webhooks {
  private readonly calls: Counter<'outcome'>;

  constructor(
    private readonly db: store.Database,
    registry: Registry,
    private readonly log: Log,
  ) {
    const help = 'Webhook calls, by whether they were delivered, will be retried, or were abandoned.';
    this.calls = new Counter({ name: 'gridloom_webhooks_total', help, labelNames: ['outcome'], registers: [registry] });
    for (const outcome of ['delivered', 'retried', 'abandoned']) this.calls.inc({ outcome }, 0);
  }

  /** Makes some of the calls that are due. False if there were none. */
  async deliverDue(): Promise<boolean> {
    const due = await store.claimWebhooks(this.db, AT_ONCE, 3 * TIMEOUT_MS);
    if (due.length === 0) return false;
    const targets = await store.readWebhookTargets(this.db);
    await Promise.all(due.map((call) => this.deliver(call, targetFor(call.url, targets))));
    return true;
  }

  private async deliver(call: store.DueWebhook, target: store.WebhookTarget | undefined): Promise<void> {
    const { sessionId, url, round, tries } = call;
    const stored = await store.readSession(this.db, sessionId);
    if (!stored) return store.settleWebhook(this.db, call);
    // It has been retried since the call was claimed, and its next end makes another.
    if (!stored.session.endedAt) return;
    let outcome = 'delivered';
    try {
      if (!target) throw new Error('its URL is no longer allowed');
      const data = sessionView(stored.session);
      await post(
        url,
        target.secret,
        ['session-ended', sessionId, round].filter(Boolean).join('-'),
        JSON.stringify({ type: 'session.ended', timestamp: data.endedAt, data }),
      );
    } catch (error) {
      outcome = target && tries < TRIES ? 'retried' : 'abandoned';
      // A URL's path or query may be a secret.
      const cause = messageOf(error instanceof Error ? (error.cause ?? error) : error);
      this.log.warn({ session: sessionId, origin: new URL(url).origin, tries, outcome, cause }, 'a webhook failed');
    }
    this.calls.inc({ outcome });
    await store.settleWebhook(this.db, call, outcome === 'retried' ? retryMs(tries) : undefined);
  }
}
