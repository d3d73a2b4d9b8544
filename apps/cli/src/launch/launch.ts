/** A group of engines that this process has started on other machines, and that end when it does. */
import { type ChildProcess, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { constants } from 'node:os';
import { createInterface } from 'node:readline';
import { TASK_ENVIRONMENT } from '@gridloom/engine/environment';
import { messageOf } from '@gridloom/errors';
import { PACKAGE_PATHS } from '../package.ts';
import { note, printable } from '../terminal/output.ts';
import { shellWords } from '../terminal/shell.ts';
import type { Node } from './nodes.ts';
import { runRetireCommand } from './retirement.ts';

export interface LaunchPlan {
  via: 'ssh' | 'slurm';
  nodes: Node[];
  brokers: string[];
  /** It goes to each engine on stdin, which no process list shows. */
  token: string;
  engineArgs: (node: Node) => string[];
  /** Shell words, if not `ssh` and if not this very program at its own path. */
  sshCommand?: string;
  remoteCommand?: string;
  retireCommand?: string;
}

const isLoopback = (address: string): boolean => /^(localhost|127\.[\d.]+|\[::1\]):/.test(address);

function commandFor(plan: LaunchPlan, node: Node): string[] {
  const engine = (brokers: string[]): string => {
    const args = ['engine', '--token-stdin', '--exit-when-drained', '--join', brokers.join(), ...plan.engineArgs(node)];
    return `${plan.remoteCommand ?? shellWords([process.execPath, PACKAGE_PATHS.cli])} ${shellWords(args)}`;
  };
  if (plan.via === 'slurm') {
    const place = ['--nodes=1', '--ntasks=1', `--nodelist=${node.host}`, `--cpus-per-task=${node.cores ?? 1}`];
    return ['srun', ...place, '--overlap', '--quiet', '/bin/sh', '-c', `exec ${engine(plan.brokers)}`];
  }
  if (node.host === 'localhost') return ['/bin/sh', '-c', `exec ${engine(plan.brokers)}`];

  // A grid that listens on loopback is reached back through the ssh connection itself.
  const tunnels: string[] = [];
  const brokers = plan.brokers.map((address) => {
    if (!isLoopback(address)) return address;
    const remote = `127.0.0.1:${randomInt(10_000, 20_000)}`;
    tunnels.push('-R', `${remote}:${address}`);
    return remote;
  });
  const options = ['-T', '-o', 'BatchMode=yes', '-o', 'ExitOnForwardFailure=yes', ...tunnels];
  return [
    '/bin/sh',
    '-c',
    `exec ${plan.sshCommand ?? 'ssh'} "$@"`,
    'ssh',
    ...options,
    '--',
    node.host,
    engine(brokers),
  ];
}

export class Launch {
  /** Resolves, with their exit codes, once all engines have exited and been retired. */
  readonly ended: Promise<number[]>;
  private readonly active = new Map<ChildProcess, Node>();
  private readonly retired: string[] = [];
  /** One at a time, so that a command which is told that none is active really is the last. */
  private retiring = Promise.resolve();

  constructor(private readonly plan: LaunchPlan) {
    this.ended = Promise.all(plan.nodes.map((node) => this.run(node)));
  }

  /** How many have not exited. */
  get size(): number {
    return this.active.size;
  }

  /** Each engine takes the end of its input as it takes SIGTERM. */
  stop(): Promise<number[]> {
    for (const child of this.active.keys()) child.stdin?.end();
    return this.ended;
  }

  private async run(node: Node): Promise<number> {
    const [program = '', ...args] = commandFor(this.plan, node);
    // In a group of its own it does not get the terminal's Ctrl-C, and can stop in good order.
    const child = spawn(program, args, { env: TASK_ENVIRONMENT, stdio: ['pipe', 'ignore', 'pipe'], detached: true });
    this.active.set(child, node);
    child.stdin.on('error', () => undefined).write(`${this.plan.token}\n`);
    const say = (line: string): void => note(`${node.host}: ${printable(line)}`);
    createInterface({ input: child.stderr }).on('line', say);

    const exitCode = await new Promise<number>((resolve) => {
      child.on('close', (code, signal) => resolve(signal ? 128 + constants.signals[signal] : (code ?? 0)));
      child.on('error', (error) => {
        say(`cannot run ${program}: ${messageOf(error)}`);
        resolve(127);
      });
    });
    this.active.delete(child);
    this.retired.push(node.host);
    if (exitCode !== 0) say(`its engine exited with code ${exitCode}`);
    const { retireCommand } = this.plan;
    if (retireCommand !== undefined) {
      const active = [...this.active.values()].map(({ host }) => host);
      const retirement = { node: node.host, exitCode, active, retired: [...this.retired] };
      await (this.retiring = this.retiring.then(() => runRetireCommand(retireCommand, retirement)));
    }
    return exitCode;
  }
}
