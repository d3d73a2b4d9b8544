import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { DEFAULT_POOL } from '@gridloom/proto';
import { dataFolder } from '@gridloom/rpc';
import { signInLink } from '../admin/dashboard.ts';
import { blobFolderIn } from '../blob-url.ts';
import type { UpOptions } from '../options.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { note } from '../terminal/output.ts';
import { LocalGrid } from './local-grid.ts';

function blobStoreVariables(url: string | undefined, data: string): NodeJS.ProcessEnv {
  const given = Object.entries(process.env).filter(([name]) => name.startsWith('GRIDLOOM_BLOB_'));
  const folder = url && blobFolderIn(url, join(data, 'blobs'));
  return { ...Object.fromEntries(given), GRIDLOOM_BLOB_URL: folder ? pathToFileURL(folder).href : url };
}

export async function up({
  data,
  port,
  brokers,
  engines,
  slots,
  logLevel,
  retention,
  keepSessions,
  blobUrl,
}: UpOptions): Promise<void> {
  const { DATABASE_URL, REDIS_URL, GRIDLOOM_TOKEN } = process.env;
  const folder = dataFolder(data);
  if (engines === 0 && slots !== undefined) note('warning: --slots has no effect with --engines 0');
  const grid = new LocalGrid({
    folder,
    port,
    brokers,
    engines,
    slots,
    pool: DEFAULT_POOL,
    retention,
    keepSessions,
    logLevel: logLevel ?? (process.stderr.isTTY ? 'warn' : 'info'),
    outside: {
      databaseUrl: DATABASE_URL || undefined,
      redisUrl: REDIS_URL || undefined,
      token: GRIDLOOM_TOKEN || undefined,
      blobStore: blobStoreVariables(blobUrl, folder),
    },
  });

  const stopping = whenAborted(stopRequest());
  try {
    const ready = await Promise.race([grid.start(), stopping]);
    if (!ready) return;
    const link = await signInLink({ data: folder }, 'admin', 'admin');
    const lines = {
      dashboard: link,
      manager: ready.manager,
      join: ready.join,
      brokers: ready.brokers.join(' '),
      data: folder,
    };
    note(
      [
        'The grid is ready. Ctrl-C stops it.',
        ...Object.entries(lines).map(([name, text]) => `  ${name.padEnd(11)}${text}`),
      ].join('\n'),
    );
    await stopping;
  } finally {
    await grid.stop();
  }
}
