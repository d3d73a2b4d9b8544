/** Reads `DATABASE_URL`. */
import { invalid } from '@gridloom/errors';

export interface ConnectionConfig {
  connectionString: string;
  connectionTimeoutMillis: number;
  keepAlive: boolean;
}

const CONNECT_TIMEOUT_MS = 5000;
const SHAPE = 'DATABASE_URL must look like postgres://USER:PASSWORD@HOST:5432/DATABASE';
/** `pg` checks the certificate in these modes too, and prints a warning of that past the log. */
const VERIFYING_MODES = /([?&]sslmode=)(prefer|require|verify-ca)(?=&|$)/;

function parse(url: string): URL {
  // With a folder as `?host=`, there may be a user and no host.
  const parsed = URL.parse(url) ?? URL.parse(url.replace('@/', '@localhost/'));
  if (url.includes('#') || (parsed ? parsed.pathname.includes('@') && !parsed.username : url.includes('@')))
    throw invalid(`${SHAPE}; in a password, write # as %23, / as %2F and ? as %3F`);
  if (!parsed || !/^postgres(ql)?:$/.test(parsed.protocol)) throw invalid(SHAPE);
  return parsed;
}

/** Where it points, without its password. */
export function describeDatabase(url: string): string {
  const { host, pathname, searchParams } = parse(url);
  return `${searchParams.get('host') ?? host}${pathname}`;
}

/** The one that `?schema=` names. */
export function schemaIn(url: string): string | undefined {
  return parse(url).searchParams.get('schema') || undefined;
}

export function connectionConfig(url: string): ConnectionConfig {
  const asLibpq = parse(url).searchParams.get('uselibpqcompat') === 'true';
  const connectionString = asLibpq ? url : url.replace(VERIFYING_MODES, '$1verify-full');
  return { connectionString, connectionTimeoutMillis: CONNECT_TIMEOUT_MS, keepAlive: true };
}
