import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, Running, scratch, until } from '@gridloom/harness';

/** Debian's Postgres, which has the tools that the embedded one lacks. */
export const postgresTool = (name) =>
  join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin', name);

/** Given a certificate, it takes only TLS connections. */
export async function startSystemPostgres(certificate) {
  const [folder, port] = [scratch(), await freePort()];
  const account = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  const lend = (path) => chownSync(path, account.uid ?? -1, account.gid ?? -1);
  lend(folder);
  const options = { ...account, cwd: folder, env: { LC_ALL: 'C' } };
  execFileSync(postgresTool('initdb'), ['-D', folder, '-U', 'gridloom', '-E', 'UTF8', '-A', 'trust', '-N'], options);
  const flags = ['-D', folder, '-p', port, '-h', '127.0.0.1', '-k', ''];
  if (certificate) {
    for (const [name, source] of Object.entries({ 'server.crt': certificate.cert, 'server.key': certificate.key })) {
      copyFileSync(source, join(folder, name));
      chmodSync(join(folder, name), 0o600);
      lend(join(folder, name));
    }
    writeFileSync(join(folder, 'pg_hba.conf'), 'hostssl all all 127.0.0.0/8 trust\n');
    flags.push('-l');
  }
  const server = new Running(postgresTool('postgres'), flags, options);
  await until(() => server.stderr.includes('ready to accept connections'));
  return `postgres://gridloom@127.0.0.1:${port}/postgres`;
}
