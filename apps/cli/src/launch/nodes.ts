/** Which machines a launch is for. */
import { execFileSync } from 'node:child_process';
import { firstLine, invalid, messageOf } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto';

export interface Node {
  host: string;
  /** Without it, an engine counts its own cores. */
  cores: number | undefined;
}

/** Reads `host:cores,...`. */
export function parseNodes(text: string, flag: string): Node[] {
  return text.split(',').map((entry) => {
    // A host that starts with a dash would be an option to ssh.
    const [, host, cores] = /^(\w[\w.@-]*)(?::([1-9]\d*))?$/.exec(entry.trim()) ?? [];
    if (host === undefined || Number(cores) > LIMITS.slots)
      throw invalid(`${flag}: "${entry}" is not HOST or HOST:SLOTS, with 1 to ${LIMITS.slots} slots`);
    return { host, cores: cores === undefined ? undefined : Number(cores) };
  });
}

/** Reads Slurm's short form, such as `4(x2),8`. */
function expandCounts(text: string): number[] {
  return text.split(',').flatMap((entry) => {
    const [, count, times = '1'] = /^(\d+)(?:\(x(\d{1,6})\))?$/.exec(entry) ?? [];
    if (count === undefined) throw invalid(`SLURM_JOB_CPUS_PER_NODE: cannot read "${text}"`);
    return Array.from({ length: Number(times) }, () => Number(count));
  });
}

/** The nodes of the allocation that this process runs in. */
export function slurmNodes(): Node[] {
  const { SLURM_JOB_NODELIST: list, SLURM_JOB_CPUS_PER_NODE: cpus } = process.env;
  if (!list || !cpus) throw invalid('--slurm works inside an allocation; run it under sbatch or salloc');
  let hosts: string[];
  try {
    hosts = execFileSync('scontrol', ['show', 'hostnames', list], { encoding: 'utf8' }).trim().split('\n');
  } catch (error) {
    throw invalid(`scontrol could not list the nodes: ${firstLine(messageOf(error))}`);
  }
  const counts = expandCounts(cpus);
  return hosts.map((host, at) => ({ host, cores: counts[at] }));
}
