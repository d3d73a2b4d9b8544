import { randomBytes } from 'node:crypto';
import { parseUrl } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import type { Principal } from './principal.ts';

/** The most specific allowed URL that a webhook is at or below. */
export function targetFor(webhook: string, targets: store.WebhookTarget[]): store.WebhookTarget | undefined {
  const { origin, pathname } = parseUrl(webhook, 'webhook');
  const asFolder = (text: string): string => text.replace(/\/?$/, '/');
  const covering = targets.filter(({ url }) => asFolder(origin + pathname).startsWith(asFolder(url)));
  return covering.sort((a, b) => b.url.length - a.url.length)[0];
}

/** A grid must not become a way for its users to reach what they cannot, so it calls only where an admin has allowed. */
export class WebhookControl {
  constructor(
    private readonly db: store.Database,
    private readonly audit: Audit,
  ) {}

  async allow(caller: Principal, given: string): Promise<store.WebhookTarget> {
    const { href: url, search, hash } = parseUrl(given, 'url');
    if (search || hash) throw invalid('url: must have no query or fragment');
    await this.audit.record(caller, 'webhook.allow', url);
    const target = { url, secret: `whsec_${randomBytes(32).toString('base64')}` };
    await store.putWebhookTarget(this.db, target);
    return target;
  }

  async list(): Promise<string[]> {
    return (await store.readWebhookTargets(this.db)).map(({ url }) => url);
  }

  async remove(caller: Principal, given: string): Promise<void> {
    const { href: url } = parseUrl(given, 'url');
    if (!(await this.list()).includes(url))
      throw new GridloomError('not-found', `${url} is not among the allowed URLs`);
    await this.audit.record(caller, 'webhook.remove', url);
    await store.removeWebhookTarget(this.db, url);
  }
}
