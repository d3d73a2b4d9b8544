import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { freePort, Running, scratch, until } from '@gridloom/harness';

/** A real Slurm of one node with two processors, on loopback. Returns the variables that its commands need. */
export async function startSlurm() {
  const folder = scratch();
  const env = { SLURM_CONF: join(folder, 'slurm.conf') };
  const { username } = userInfo();
  const settings = {
    ClusterName: 'test',
    SlurmctldHost: 'localhost(127.0.0.1)',
    SlurmctldPort: await freePort(),
    SlurmdPort: await freePort(),
    CommunicationParameters: 'NoCtldInAddrAny,NoInAddrAny',
    SlurmUser: username,
    SlurmdUser: username,
    AuthType: 'auth/none',
    CredType: 'cred/none',
    MpiDefault: 'none',
    ProctrackType: 'proctrack/linuxproc',
    SelectType: 'select/cons_tres',
    SlurmdParameters: 'config_overrides',
    StateSaveLocation: folder,
    SlurmdSpoolDir: folder,
    SlurmctldPidFile: join(folder, 'slurmctld.pid'),
    SlurmdPidFile: join(folder, 'slurmd.pid'),
    NodeName: 'node1 NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2',
    PartitionName: 'all Nodes=node1 Default=YES',
  };
  writeFileSync(
    env.SLURM_CONF,
    Object.entries(settings)
      .map(([key, value]) => `${key}=${value}\n`)
      .join(''),
  );
  const daemons = [
    new Running('/usr/sbin/slurmctld', ['-D'], { env }),
    new Running('/usr/sbin/slurmd', ['-D', '-N', 'node1'], { env }),
  ];
  const state = () =>
    spawnSync('sinfo', ['-h', '-o', '%t'], { env: { ...process.env, ...env }, encoding: 'utf8' }).stdout;
  await until(() => daemons.some(({ alive }) => !alive) || state() === 'idle\n');
  const dead = daemons.find(({ alive }) => !alive);
  if (dead) throw new Error(`Slurm did not start: ${dead.stderr}`);
  return env;
}
