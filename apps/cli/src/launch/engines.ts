import { randomBytes } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import { durationFlag } from '../quantities.ts';
import { EXIT } from '../exit.ts';
import { connectBriefly } from '../grid.ts';
import type { LaunchOptions } from '../options.ts';
import { parseProperties } from '../properties.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { note } from '../terminal/output.ts';
import { engineAccess } from './access.ts';
import { Launch } from './launch.ts';
import { parseNodes, slurmNodes } from './nodes.ts';

function passedOn({ pool, property = [], taskLimit, idleExit, grace }: LaunchOptions): string[] {
  parseProperties(property);
  if (idleExit !== undefined) durationFlag('--idle-exit', idleExit);
  if (grace !== undefined) durationFlag('--grace', grace);
  const flags = { '--pool': pool, '--task-limit': taskLimit?.toString(), '--idle-exit': idleExit, '--grace': grace };
  return [
    ...Object.entries(flags).flatMap(([flag, value]) => (value === undefined ? [] : [flag, value])),
    ...property.flatMap((pair) => ['--property', pair]),
  ];
}

export async function launchEngines(options: LaunchOptions): Promise<void> {
  const { ssh, slurm, sshCommand, remoteCommand, retireCmd: retireCommand } = options;
  if ((ssh === undefined) === !slurm) throw invalid('give either --ssh HOST:SLOTS,... or --slurm');
  if (slurm && sshCommand !== undefined) throw invalid('--ssh-command is for --ssh');
  const via = slurm ? 'slurm' : 'ssh';
  const nodes = ssh === undefined ? slurmNodes() : parseNodes(ssh, '--ssh');
  const group = options.group ?? `${via}-${randomBytes(3).toString('hex')}`;
  const args = ['--group', group, '--log-level', 'warn', ...passedOn(options)];

  const access = await engineAccess(await connectBriefly(options), options, group);
  const stop = stopRequest();
  const launch = new Launch({
    ...access,
    via,
    nodes,
    sshCommand,
    remoteCommand,
    retireCommand,
    engineArgs: ({ cores }) => [...args, ...access.args, ...(cores === undefined ? [] : ['--slots', String(cores)])],
  });
  note(`starting group ${group} on ${nodes.length} ${nodes.length === 1 ? 'machine' : 'machines'}; Ctrl-C stops it`);
  void whenAborted(stop).then(() => launch.stop());
  if ((await launch.ended).some((code) => code !== 0)) process.exitCode = EXIT.failedWork;
  await access.revoke();
}
