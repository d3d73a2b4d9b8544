/** Engines that one run starts for itself, over ssh or in a Slurm allocation. */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { usableCores } from '@gridloom/engine';
import { invalid } from '@gridloom/errors';
import { type Format, toCondition } from '@gridloom/formats';
import { AdminServiceService as Admin, DEFAULT_POOL, LIMITS, type Session, type SessionSpec } from '@gridloom/proto';
import { type Connection, listEngines } from '@gridloom/rpc';
import type { GridOptions } from '../commands/declare.ts';
import type { RunOptions } from '../commands/work.ts';
import { engineAccess } from '../launch/access.ts';
import { Launch } from '../launch/launch.ts';
import { type Node, parseNodes, slurmNodes } from '../launch/nodes.ts';

/** How often idle engines are looked for, once no task waits. */
const RETIRE_PERIOD_MS = 1000;

/** disBatch reaches its own machine without ssh, under any of its names. */
function listedNodes(list: string): Node[] {
  return parseNodes(list, 'DISBATCH_SSH_NODELIST').map((node) =>
    node.host === hostname() ? { ...node, host: 'localhost' } : node,
  );
}

/** Undefined if the run is to use the engines that its grid has. Flags go over disBatch's variable. */
export function nodesOf(
  { sshNode, slurm, retireCmd, retire, sshCommand, slots }: RunOptions,
  format: Format,
): Node[] | undefined {
  const list = format === 'tasks' && (slurm ?? slots) === undefined ? process.env.DISBATCH_SSH_NODELIST : undefined;
  if (sshNode && slurm) throw invalid('give either --ssh-node or --slurm');
  if (sshCommand !== undefined && !sshNode && !list) throw invalid('--ssh-command is for --ssh-node');
  if (retireCmd !== undefined && retire === false) throw invalid('give either --retire-cmd or --no-retire');
  if (slots !== undefined && (sshNode ?? slurm))
    throw invalid('--slots is for this machine alone; each node has its own cores');
  if (slurm) return slurmNodes();
  if (sshNode) return parseNodes(sshNode.join(), '--ssh-node');
  if (list) return listedNodes(list);
  return retireCmd === undefined ? undefined : [{ host: 'localhost', cores: slots }];
}

/** A task that takes less than a core still takes a slot, so there are more slots. */
export function slotsFor(cores: number | undefined, { cpusPerTask = 1 }: RunOptions): number | undefined {
  return cpusPerTask < 1 ? Math.min(LIMITS.slots, Math.floor((cores ?? usableCores()) / cpusPerTask)) : cores;
}

export class OwnEngines {
  private timer: NodeJS.Timeout | undefined;
  private nothingWaits = false;

  private constructor(
    private readonly connection: Connection,
    private readonly group: string,
    private readonly launch: Launch,
    private readonly revoke: () => Promise<unknown>,
  ) {}

  /** It binds `spec` to them. */
  static async start(
    connection: Connection,
    grid: GridOptions,
    nodes: Node[],
    spec: SessionSpec,
    options: RunOptions,
  ): Promise<OwnEngines> {
    const group = `run-${randomBytes(4).toString('hex')}`;
    spec.require.push(toCondition({ property: 'group', op: 'equal', value: group }));
    const access = await engineAccess(connection, grid, group);
    const args = [
      '--group',
      group,
      '--pool',
      spec.pool || DEFAULT_POOL,
      '--log-level',
      'warn',
      '--grace',
      '1s',
      ...access.args,
    ];
    const launch = new Launch({
      ...access,
      via: options.slurm ? 'slurm' : 'ssh',
      nodes,
      sshCommand: options.sshCommand,
      retireCommand: options.retireCmd,
      engineArgs({ cores }) {
        const slots = slotsFor(cores, options);
        return slots === undefined ? args : [...args, '--slots', String(slots)];
      },
    });
    const engines = new OwnEngines(connection, group, launch, () => access.revoke());
    if (options.retire !== false)
      engines.timer = setInterval(() => void engines.retireIdle().catch(() => undefined), RETIRE_PERIOD_MS);
    return engines;
  }

  get ended(): Promise<unknown> {
    return this.launch.ended;
  }

  note({ closed, counts }: Session): void {
    this.nothingWaits = closed && counts?.waiting === 0 && counts.running > 0;
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.launch.stop();
    await this.revoke().catch(() => undefined);
  }

  /** A busy engine stays, and so there is always one for a task that has to run again. */
  private async retireIdle(): Promise<void> {
    if (!this.nothingWaits) return;
    const own = (await listEngines(this.connection)).filter(
      ({ properties, state }) => properties.group === this.group && state === 'online',
    );
    if (!own.some(({ running }) => running > 0)) return;
    for (const { name, running } of own) {
      if (running === 0)
        await this.connection.call(Admin.updateEngine, { name, drain: true, now: false, properties: {} });
    }
  }
}
