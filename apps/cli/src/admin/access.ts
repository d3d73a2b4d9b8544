import { GridloomError } from '@gridloom/errors';
import { AccessServiceService as Access, LIMITS, toDuration } from '@gridloom/proto';
import { pageItems } from '@gridloom/rpc';
import { auditView, tokenView } from '@gridloom/views';
import { durationFlag } from '../quantities.ts';
import { connectBriefly } from '../grid.ts';
import type { DataOptions, TokenOptions } from '../options.ts';
import { confirm, note, print, printJson, printList } from '../terminal/output.ts';

export async function createToken(name: string, options: TokenOptions): Promise<void> {
  const expiresIn =
    options.expiresIn === undefined ? undefined : toDuration(durationFlag('--expires-in', options.expiresIn));
  const connection = await connectBriefly(options);
  const { role, pool: pools = [] } = options;
  const { token, secret } = await connection.call(Access.createToken, { name, role, pools, expiresIn, signIn: false });
  if (token?.pools.length !== pools.length) {
    await connection.call(Access.revokeToken, { id: token?.id ?? '' });
    throw new GridloomError('conflict', 'the broker is too old to tie a token to pools; upgrade it');
  }
  if (options.json) return printJson({ ...tokenView(token), token: secret });
  note(`token ${token.id} is made; its secret cannot be shown again`);
  await print(secret);
}

export async function listTokens(options: DataOptions): Promise<void> {
  const connection = await connectBriefly(options);
  const batches = pageItems(
    (cursor) => connection.call(Access.listTokens, { limit: LIMITS.pageItems, cursor }),
    ({ tokens }) => tokens.map(tokenView),
  );
  await printList(
    batches,
    options,
    {
      ID: ({ id }) => id,
      NAME: ({ name }) => name,
      ROLE: ({ role }) => role,
      POOLS: ({ pools }) => pools?.join() ?? null,
      EXPIRES: ({ expiresAt }) => expiresAt,
      REVOKED: ({ revokedAt }) => revokedAt,
    },
    'there are no tokens but those in the environment of the services',
  );
}

export async function revokeToken(id: string, options: DataOptions): Promise<void> {
  await (await connectBriefly(options)).call(Access.revokeToken, { id });
  await confirm({ id }, options, `token ${id} is revoked`);
}

export async function allowWebhook(url: string, options: DataOptions): Promise<void> {
  const target = await (await connectBriefly(options)).call(Access.allowWebhook, { url });
  await (options.json ? printJson(target) : print(target.secret));
}

export async function listWebhooks(options: DataOptions): Promise<void> {
  const { urls } = await (await connectBriefly(options)).call(Access.listWebhooks, {});
  await printList([urls.map((url) => ({ url }))], options, { URL: ({ url }) => url }, 'no URL is allowed');
}

export async function removeWebhook(url: string, options: DataOptions): Promise<void> {
  await (await connectBriefly(options)).call(Access.removeWebhook, { url });
  await confirm({ url }, options, `${url} is no longer allowed`);
}

export async function listAudit(options: DataOptions): Promise<void> {
  const connection = await connectBriefly(options);
  const batches = pageItems(
    (cursor) => connection.call(Access.listAuditEntries, { limit: LIMITS.pageItems, cursor }),
    ({ entries }) => entries.map(auditView),
  );
  await printList(
    batches,
    options,
    {
      AT: ({ at }) => at,
      ACTOR: ({ actor }) => actor,
      ACTION: ({ action }) => action,
      TARGET: ({ target }) => target,
      DETAIL: ({ detail }) => JSON.stringify(detail),
    },
    'no admin has done anything',
  );
}
