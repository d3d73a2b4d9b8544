/** Engines that one run starts for itself, over ssh or in a Slurm allocation. */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { usableCores } from '@gridloom/engine';
import { firstLine, invalid } from '@gridloom/errors';
import { type Format, toCondition } from '@gridloom/formats';
import type { Session, SessionSpec } from '@gridloom/proto';
import { AdminServiceService as Admin, DEFAULT_POOL, LIMITS, SessionServiceService as Sessions } from '@gridloom/proto';
import { type Connection, listEngines } from '@gridloom/rpc';
import type { EngineStatus } from '@gridloom/views';
import { engineAccess } from '../launch/access.ts';
import { Launch } from '../launch/launch.ts';
import { type Node, parseNodes, slurmNodes } from '../launch/nodes.ts';
import type { GridOptions, RunOptions } from '../options.ts';
import { note, printable } from '../terminal/output.ts';

/** How often the engines are looked at, while no task waits or none runs. */
const PERIOD_MS = 1000;
/** Of the reasons that `explain` gives, those that promise no change. */
const STANDING_REASONS = ['discriminated', 'share', 'dependency', 'blocked', 'warning'];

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
  private session: Session | undefined;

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
    engines.timer = setInterval(() => void engines.look(options.retire !== false).catch(() => undefined), PERIOD_MS);
    return engines;
  }

  get ended(): Promise<unknown> {
    return this.launch.ended;
  }

  note(session: Session): void {
    this.session = session;
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    await this.launch.stop();
    await this.revoke().catch(() => undefined);
  }

  private async look(retire: boolean): Promise<void> {
    if (!this.session?.counts) return;
    const {
      id,
      closed,
      counts: { waiting, running },
    } = this.session;
    if (retire && closed && waiting === 0 && running > 0) await this.retireIdle();
    else if (waiting > 0 && running === 0) await this.stopIfUnfit(id);
  }

  private async online(): Promise<EngineStatus[]> {
    const all = await listEngines(this.connection);
    return all.filter(({ properties, state }) => properties.group === this.group && state === 'online');
  }

  /** No other engine will ever take the run's tasks, and a wait would only use up the allocation. */
  private async stopIfUnfit(sessionId: string): Promise<void> {
    if ((await this.online()).length < this.launch.size) return;
    const { summary, reasons } = await this.connection.call(Sessions.explain, { sessionId, task: undefined });
    const kinds = reasons.map(({ kind }) => kind);
    if (!kinds.includes('discriminated') || !kinds.every((kind) => STANDING_REASONS.includes(kind))) return;
    if (this.session?.counts?.running !== 0 || this.launch.size === 0) return;
    clearInterval(this.timer);
    note(`none of the run's engines can run what is left: ${printable(firstLine(summary))}`);
    await this.launch.stop();
  }

  /** A busy engine stays, and so there is always one for a task that has to run again. */
  private async retireIdle(): Promise<void> {
    const own = await this.online();
    if (!own.some(({ running }) => running > 0)) return;
    for (const { name, running } of own) {
      if (running === 0)
        await this.connection.call(Admin.updateEngine, { name, drain: true, now: false, properties: {} });
    }
  }
}
