import { GridloomError, invalid } from '@gridloom/errors';
import { AdminServiceService as Admin, type User } from '@gridloom/proto';
import { formatBytes } from '@gridloom/views';
import { connectBriefly } from '../grid.ts';
import type { QuotaOptions } from '../options.ts';
import { sizeFlag } from '../quantities.ts';
import { print, printJson } from '../terminal/output.ts';

export async function quota(size: string | undefined, options: QuotaOptions): Promise<void> {
  const name = options.user ?? '';
  const quotaBytes = size === undefined ? undefined : size === 'none' ? 0 : sizeFlag('the quota', size);
  if (quotaBytes === 0 && size !== 'none') throw invalid('the quota must be more than zero, or "none"');
  if (size !== undefined && name === '') throw invalid('say whose quota it is, with --user');
  const connection = await connectBriefly(options);
  const response = await (size === undefined
    ? connection.call(Admin.getUser, { name })
    : connection.call(Admin.updateUser, { name, quotaBytes }));
  const user = response.user as User;
  if (quotaBytes && user.quotaBytes === undefined)
    throw new GridloomError('conflict', 'the broker is too old for quotas; upgrade it');
  if (options.json) return printJson(user);
  await print(
    user.quotaBytes === undefined ? 'none' : `${formatBytes(user.storedBytes ?? 0)} of ${formatBytes(user.quotaBytes)}`,
  );
}
