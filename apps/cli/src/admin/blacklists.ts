import { AdminServiceService as Admin, LIMITS } from '@gridloom/proto';
import { pageItems } from '@gridloom/rpc';
import { listingView } from '@gridloom/views';
import { connectBriefly } from '../grid.ts';
import type { DataOptions } from '../options.ts';
import { confirm, printList } from '../terminal/output.ts';

export async function list(id: string | undefined, options: DataOptions & { grey?: boolean }): Promise<void> {
  const connection = await connectBriefly(options);
  const request = { sessionId: id ?? '', grey: options.grey ?? false, limit: LIMITS.pageItems };
  const batches = pageItems(
    (cursor) => connection.call(Admin.listBlacklists, { ...request, cursor }),
    ({ listings }) => listings.map(listingView),
  );
  await printList(
    batches,
    options,
    { SESSION: ({ session }) => session, ENGINE: ({ engine }) => engine, FAILURES: ({ failures }) => failures },
    `no engine is ${options.grey ? 'grey' : 'black'}listed`,
  );
}

export async function set(
  sessionId: string,
  engine: string,
  blacklisted: boolean,
  options: DataOptions,
): Promise<void> {
  await (await connectBriefly(options)).call(Admin.setBlacklisted, { sessionId, engine, blacklisted });
  const done = `engine ${engine} is ${blacklisted ? 'on the blacklist' : 'off the lists'} of session ${sessionId}`;
  await confirm({ session: sessionId, engine, blacklisted }, options, done);
}

export async function clear(name: string, options: DataOptions): Promise<void> {
  await (await connectBriefly(options)).call(Admin.clearBlacklists, { name });
  await confirm({ engine: name }, options, `engine ${name} is off every list`);
}
