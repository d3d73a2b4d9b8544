/** What Postgres's errors mean to a caller. */
import { codeOf, GridloomError, messageOf } from '@gridloom/errors';
import { describeDatabase } from './url.ts';

export const DISK_FULL = '53100';
/** Postgres's classes for a lost connection, exhausted resources, a shutdown and a refusal to write; Node's; and Prisma's. */
const OUTAGE_CODE = /^(08...|53...|57P0.|25P03|25006|E[A-Z_]+|P10(01|02|08|17)|P2024|P2037)$/;
const OUTAGE_TEXT =
  /connection (terminated|error)|timeout|after calling end|the database system is|terminating connection|a read-only transaction/i;

/** Prisma passes on only the words. */
export function isDiskFull(error: unknown): boolean {
  return codeOf(error) === DISK_FULL || /could not (extend|write|create).*No space left/.test(messageOf(error));
}

/** Whether an error says that Postgres cannot be used now, so that the same call may work later. */
export function isOutage(error: unknown): boolean {
  return OUTAGE_CODE.test(String(codeOf(error))) || OUTAGE_TEXT.test(messageOf(error)) || isDiskFull(error);
}

/** What a caller is told of an outage. Clients try either kind again. */
export function outageError(error: unknown): GridloomError {
  if (isDiskFull(error))
    return new GridloomError('rate-limited', "the disk of the grid's database is full; delete sessions, or enlarge it");
  const isReadOnly = /read-only/.test(messageOf(error));
  return new GridloomError('unreachable', `the grid's database is ${isReadOnly ? 'read-only' : 'out of reach'}`);
}

const REMEDIES: [cause: RegExp, remedy: string][] = [
  [
    /self.signed|unable to (verify|get .*issuer)|does not match certificate/i,
    'every sslmode checks the certificate here, so name its authority with sslrootcert=FILE or NODE_EXTRA_CA_CERTS, ' +
      'or check nothing with sslmode=no-verify',
  ],
  [/does not support SSL/, 'turn TLS on in the server, or take sslmode out of DATABASE_URL'],
  [/pg_hba.conf.*(no encryption|SSL off)/, 'if it takes only TLS, add sslmode=verify-full to DATABASE_URL'],
  [/unsupported startup parameter.*options/, 'take options out of DATABASE_URL; schema=NAME names a schema'],
];

export function unreachableDatabase(url: string, cause: unknown): GridloomError {
  const [, remedy] = REMEDIES.find(([pattern]) => pattern.test(messageOf(cause))) ?? [];
  const words = [messageOf(cause), remedy].filter(Boolean).join('; ');
  return new GridloomError('unreachable', `cannot use Postgres at ${describeDatabase(url)}: ${words}`);
}
