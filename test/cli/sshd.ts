import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, Running, scratch, until } from '@gridloom/harness';

/** A real sshd on loopback with keys of its own. Returns the command that logs in to it. */
export async function startSshd() {
  const [folder, port] = [scratch(), await freePort()];
  const at = (name) => join(folder, name);
  for (const key of ['host', 'user']) execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', at(key)]);
  // Under root, sshd insists on this folder, which its service would make.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const settings = [`ListenAddress 127.0.0.1:${port}`, `HostKey ${at('host')}`, `AuthorizedKeysFile ${at('user.pub')}`];
  writeFileSync(
    at('sshd'),
    [
      ...settings,
      'StrictModes no',
      'UsePAM yes',
      'PasswordAuthentication no',
      'PidFile none',
      'AddressFamily inet',
    ].join('\n'),
  );
  writeFileSync(at('known'), `[127.0.0.1]:${port} ${readFileSync(at('host.pub'), 'utf8')}`);
  const client = [
    'Hostname 127.0.0.1',
    `Port ${port}`,
    `IdentityFile ${at('user')}`,
    'IdentitiesOnly yes',
    `UserKnownHostsFile ${at('known')}`,
  ];
  writeFileSync(at('ssh'), client.join('\n'));

  const sshd = new Running('/usr/sbin/sshd', ['-D', '-e', '-f', at('sshd')]);
  await until(() => sshd.stderr.includes('Server listening'));
  return `ssh -F ${at('ssh')}`;
}
