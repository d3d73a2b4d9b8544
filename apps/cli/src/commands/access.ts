import { type Command, Option } from 'commander';
import type { DashboardOptions, DataOptions, TokenOptions } from '../options.ts';
import { declare, declareClient, repeatable } from './declare.ts';

const access = () => import('../admin/access.ts');

export function declareAccess(program: Command): void {
  declareClient(
    program,
    'dashboard',
    'Print a link that signs in to the dashboard once, within an hour.',
    'dashboard',
    'dashboard --user ann --role viewer',
  )
    .option('--user <name>', 'whom it signs in', 'admin')
    .addOption(new Option('--role <role>', 'what they may do').choices(['admin', 'user', 'viewer']).default('admin'))
    .action(async (options: DashboardOptions) => (await import('../admin/dashboard.ts')).printLink(options));

  const token = declare(program, 'token', 'Make, list and revoke tokens.', 'token create ann --expires-in 90d');
  declareClient(
    token,
    'create <name>',
    'Make a token for a user, and print its secret this once.',
    'token create ann --expires-in 90d',
  )
    .addOption(
      new Option('--role <role>', 'what it may do').choices(['admin', 'user', 'viewer', 'engine']).default('user'),
    )
    .option('--pool <name>', 'a pool that a user or an engine may use; may be repeated (default: all)', repeatable)
    .option('--expires-in <duration>', 'how long it lasts (default: until it is revoked)')
    .action(async (name: string, options: TokenOptions) => (await access()).createToken(name, options));
  declareClient(token, 'list', 'List tokens, without their secrets.', 'token list').action(
    async (options: DataOptions) => (await access()).listTokens(options),
  );
  declareClient(
    token,
    'revoke <id>',
    'End a token, and the streams that were opened with it.',
    'token revoke 3f9a1c27b04e',
  ).action(async (id: string, options: DataOptions) => (await access()).revokeToken(id, options));

  const example = 'https://ci.example/hooks/grid';
  const webhook = declare(program, 'webhook', 'Say where the webhooks of sessions may go.', `webhook allow ${example}`);
  declareClient(
    webhook,
    'allow <url>',
    'Allow webhooks at or below a URL, and print a new signing secret this once.',
    `webhook allow ${example}`,
  ).action(async (url: string, options: DataOptions) => (await access()).allowWebhook(url, options));
  declareClient(webhook, 'list', 'List the allowed URLs.', 'webhook list').action(async (options: DataOptions) =>
    (await access()).listWebhooks(options),
  );
  declareClient(webhook, 'remove <url>', 'Stop calls to a URL.', `webhook remove ${example}`).action(
    async (url: string, options: DataOptions) => (await access()).removeWebhook(url, options),
  );

  declareClient(program, 'audit', 'List what admins have done, newest first.', 'audit --json').action(
    async (options: DataOptions) => (await access()).listAudit(options),
  );
}
