import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { freePort, Proxy, Running, scratch, until, untilItSays } from '@gridloom/harness';

/** Debian's Postgres, which has the tools that the embedded one lacks. */
export const postgresTool = (name) =>
  join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin', name);

/** Neither Postgres nor PgBouncer runs as root. */
export const account = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};

export function lent(path) {
  chownSync(path, account.uid ?? -1, account.gid ?? -1);
  return path;
}

const runTool = (name, ...args) =>
  execFileSync(postgresTool(name), args.map(String), { ...account, cwd: '/', env: { LC_ALL: 'C' }, stdio: 'pipe' });

export const urlAt = (port, database = 'postgres', user = 'gridloom') =>
  `postgres://${user}@127.0.0.1:${port}/${database}`;

export async function query(url, text, values) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return (await client.query(text, values).finally(() => client.end())).rows;
}

export class SystemPostgres {
  folder = lent(scratch());
  sockets = lent(scratch());

  /** Given a certificate, it takes only TLS connections. With `diskMib`, all but its log is on a disk of that size. */
  static async start({ certificate, diskMib, settings = {} } = {}) {
    const server = new SystemPostgres();
    const { folder } = server;
    runTool('initdb', '-D', folder, '-X', lent(scratch()), '-U', 'gridloom', '-E', 'UTF8', '-A', 'trust', '-N');
    if (certificate) {
      for (const [name, source] of Object.entries({ 'server.crt': certificate.cert, 'server.key': certificate.key })) {
        copyFileSync(source, join(folder, name));
        chmodSync(lent(join(folder, name)), 0o600);
      }
      writeFileSync(join(folder, 'pg_hba.conf'), 'hostssl all all 127.0.0.0/8 trust\n');
    }
    await server.run({ ...settings, ssl: !!certificate }, diskMib);
    return server;
  }

  get url() {
    return urlAt(this.port);
  }

  sql(text, values) {
    return query(this.url, text, values);
  }

  async set(name, value) {
    await query(`${this.url}?options=-c default_transaction_read_only=off`, `ALTER SYSTEM SET ${name} = '${value}'`);
    await this.sql('SELECT pg_reload_conf()');
    await until(async () => (await this.sql(`SHOW ${name}`))[0][name] === value);
  }

  /** It streams through `feed`, so cutting that makes it fall behind. */
  async replica() {
    const replica = new SystemPostgres();
    replica.feed = await Proxy.to(this.port);
    runTool('pg_basebackup', '-D', replica.folder, '-d', this.url, '-c', 'fast', '-N');
    writeFileSync(join(replica.folder, 'standby.signal'), '');
    await replica.run({ primary_conninfo: urlAt(replica.feed.port) });
    replica.caughtUp = async () => {
      const [{ lsn }] = await this.sql('SELECT pg_current_wal_lsn() AS lsn');
      await until(async () => (await replica.sql('SELECT pg_last_wal_replay_lsn() >= $1 AS has', [lsn]))[0].has);
    };
    return replica;
  }

  async promote() {
    this.feed.close();
    await this.sql('SELECT pg_promote()');
  }

  crash() {
    return this.process.stop('SIGQUIT');
  }

  async run(settings, diskMib) {
    this.port = await freePort();
    const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    const argv = [postgresTool('postgres'), '-p', this.port, '-h', '127.0.0.1', '-k', this.sockets, ...flags, '-D'];
    const options = { cwd: '/', env: { LC_ALL: 'C' } };
    // The mount is in a namespace of its own, and so goes with the process.
    const onSmallDisk = `mount -t tmpfs -o size=${diskMib}m disk "$DISK"; cp -a "$0/." "$DISK"
      exec setpriv --reuid ${account.uid} --regid ${account.gid} --clear-groups "$@" "$DISK"`;
    this.process = diskMib
      ? new Running('unshare', ['-m', 'sh', '-ec', onSmallDisk, this.folder, ...argv], {
          ...options,
          env: { ...options.env, DISK: scratch() },
        })
      : new Running(argv[0], [...argv.slice(1), this.folder], { ...options, ...account });
    await untilItSays(this.process, 'ready to accept');
  }
}

export const startSystemPostgres = async (certificate) => (await SystemPostgres.start({ certificate })).url;
