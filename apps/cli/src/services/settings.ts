import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { codeOf, invalid } from '@gridloom/errors';
import { readDocument } from '@gridloom/formats';
import { readTls } from '@gridloom/rpc';
import type { ServiceConfig } from '@gridloom/service';
import { blobFolderIn } from '../blob-url.ts';
import type { ServerOptions } from '../options.ts';
import { durationFlag } from '../quantities.ts';
import { PACKAGE_PATHS } from '../package.ts';

/** Secrets come from the environment, never from flags, which anyone on the machine can read. */
export function storeSettings(): Pick<ServiceConfig, 'databaseUrl' | 'redisUrl' | 'migrationsFolder'> {
  const { DATABASE_URL, REDIS_URL } = process.env;
  if (!DATABASE_URL) throw invalid('set DATABASE_URL, such as postgres://USER:PASSWORD@HOST:5432/DATABASE');
  return {
    databaseUrl: DATABASE_URL,
    redisUrl: REDIS_URL || undefined,
    migrationsFolder: PACKAGE_PATHS.migrationsFolder,
  };
}

function oidcSettings(options: ServerOptions): ServiceConfig['access']['oidc'] {
  const {
    oidcIssuer: issuer,
    oidcAudience: audience,
    oidcUserClaim,
    oidcRoleClaim,
    oidcDefaultRole: defaultRole,
    oidcGroupClaim,
    oidcGroupPools,
  } = options;
  if (oidcGroupClaim !== undefined && oidcGroupPools === undefined)
    throw invalid('--oidc-group-claim needs --oidc-group-pools');
  if ((issuer ?? audience ?? oidcUserClaim ?? oidcRoleClaim ?? defaultRole ?? oidcGroupPools) === undefined)
    return undefined;
  if (issuer === undefined || audience === undefined)
    throw invalid('OIDC needs both --oidc-issuer and --oidc-audience');
  return {
    issuer,
    audience,
    userClaim: oidcUserClaim ?? 'sub',
    roleClaim: oidcRoleClaim ?? 'roles',
    defaultRole,
    groupClaim: oidcGroupClaim ?? 'groups',
    groupPools:
      oidcGroupPools === undefined
        ? undefined
        : readDocument(oidcGroupPools, '--oidc-group-pools', z.record(z.string(), z.array(z.string()))),
  };
}

function blobStoreSettings({ blobUrl: url, blobRegion }: ServerOptions): ServiceConfig['blobStore'] {
  const { GRIDLOOM_BLOB_ACCESS_KEY: accessKey, GRIDLOOM_BLOB_SECRET_KEY: secretKey } = process.env;
  const forBucket = blobRegion || accessKey || secretKey;
  if (!url && !forBucket) return undefined;
  const folder = url && blobFolderIn(url);
  if (folder && forBucket) throw invalid('a folder as the blob store takes no --blob-region, and no keys');
  if (folder) return { folder };
  if (!url || !accessKey !== !secretKey)
    throw invalid(
      'a blob store needs --blob-url, and both or neither of GRIDLOOM_BLOB_ACCESS_KEY and GRIDLOOM_BLOB_SECRET_KEY',
    );
  const keys = accessKey && secretKey ? { accessKeyId: accessKey, secretAccessKey: secretKey } : undefined;
  // The keys of the first release went with us-east-1, whatever AWS_REGION said.
  return { url, region: blobRegion ?? ((!keys && process.env.AWS_REGION) || 'us-east-1'), keys };
}

export function serverSettings(options: ServerOptions): Omit<ServiceConfig, 'grpcPort' | 'httpPort'> {
  const { host, logLevel, rateLimit, tlsCert: cert, tlsKey: key, tlsClientCa: ca } = options;
  if (ca !== undefined && cert === undefined) throw invalid('--tls-client-ca needs --tls-cert and --tls-key');
  const { GRIDLOOM_TOKEN, GRIDLOOM_ENGINE_TOKEN } = process.env;
  return {
    ...storeSettings(),
    blobStore: blobStoreSettings(options),
    host,
    logLevel,
    descriptorsFile: PACKAGE_PATHS.descriptorsFile,
    tls: (cert ?? key) === undefined ? undefined : readTls({ ca, cert, key }),
    access: {
      adminToken: GRIDLOOM_TOKEN || undefined,
      engineToken: GRIDLOOM_ENGINE_TOKEN || undefined,
      oidc: oidcSettings(options),
      noAuthentication: options.insecureNoAuthentication ?? false,
      rateLimit,
    },
  };
}

/** Tries again while Postgres or Redis is not there yet, as when a whole grid starts at once. */
export async function waitingForStores<Value>(
  wait: string,
  start: () => Promise<Value>,
  stop?: AbortSignal,
): Promise<Value> {
  for (const deadlineMs = performance.now() + durationFlag('--wait', wait); ; await sleep(500)) {
    try {
      return await start();
    } catch (error) {
      if (codeOf(error) !== 'unreachable' || performance.now() >= deadlineMs || stop?.aborted) throw error;
    }
  }
}
