import { spawn } from 'node:child_process';
import { totalmem } from 'node:os';
import type { Reaper } from '@gridloom/processes';
import { EngineServiceService, Values } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import type { DataFiles } from '@gridloom/task';
import type { Cache } from '../cache/cache.ts';
import type { CacheFolder } from '../cache/folder.ts';
import { Leases } from '../cache/leases.ts';
import { monotonicMs } from '../clock.ts';
import type { Pipe, Pipes } from '../commands/pipes.ts';
import type { ToHost } from '../host/protocol.ts';
import type { Job } from '../job.ts';
import type { Reports } from '../reports.ts';
import { runtimeVariables, TASK_ENVIRONMENT } from '../task-environment.ts';
import type { Visit } from '../visit.ts';
import { MAX_TIMER_MS, unlessAborted } from '../waiting.ts';
import type { OutputListener } from './direct-output.ts';
import { HostFolder } from './host-folder.ts';
import { Host, type HostEvent } from './host.ts';
import { LateOutput } from './late-output.ts';
import { lifetimeMs } from './recycling.ts';
import type { Sandbox } from './sandbox.ts';
import { workingDirectory } from './working-directory.ts';

export interface TenantParts {
  script: string;
  reaper: Reaper;
  cache: Cache;
  folder: CacheFolder;
  sandbox: Sandbox | undefined;
  blobs: Connection;
  pipes: Pipes;
  reports: Reports;
  engineName: () => string;
}

/** Of the task for which a host is being made ready. */
export interface Preparation {
  output: OutputListener;
  signal: AbortSignal;
  /** Each step may take as long as the task itself. 0 means no limit. */
  maxTimeMs: number;
}

/** A setup may take this much longer than a task, since it is run once for many and may load what they all need. */
const SETUP_ALLOWANCE_MS = 10_000;
const DEFAULT_MEMORY_LIMIT = 0.8 * Math.min(totalmem(), process.constrainedMemory() || Infinity);

/** A host with its environment: its files, the state that it has been given, and what it has done so far. */
export class Tenant {
  host!: Host;
  /** How many tasks its next batch should have. */
  batchSize = 8;
  batches = 0;
  tasks = 0;
  /** True once it is to be recycled as soon as it is idle. */
  spent = false;
  readonly expiresMs: number;
  readonly late: LateOutput;
  idleTimer: NodeJS.Timeout | undefined;
  /** A host that has had a session's state is that session's alone. */
  stateOf: Visit | undefined;
  /** The index of the first task that needs the next update, where that is known. */
  private stateHoldsBelow = 0;
  private stateVersion = 0;
  private readonly folder: HostFolder;
  private data: { key: string; leases: Leases | undefined } = { key: '', leases: undefined };

  /** `visit` is the session that it last worked for. Those that share a host have the same environment. */
  constructor(
    private readonly parts: TenantParts,
    public visit: Visit,
    readonly devices: string | undefined,
  ) {
    this.expiresMs = monotonicMs() + lifetimeMs(visit.options.recycle);
    this.late = new LateOutput(parts.reports);
    this.folder = new HostFolder(parts.folder.scratch());
  }

  get hasOwnData(): boolean {
    return this.data.key !== '';
  }

  leases(signal: AbortSignal): Leases {
    return new Leases(this.parts.cache, signal, (path) =>
      this.visit.options.sandbox ? this.folder.expose(path) : undefined,
    );
  }

  /** Starts the process and sets it up. Rejects with the cause. */
  async start(preparation: Preparation): Promise<void> {
    const { module, entry, init, libraries, data } = this.visit.runtime;
    const leases = this.leases(preparation.signal);
    const cleanUp = (): void => {
      leases.release();
      this.data.leases?.release();
      this.folder.remove();
    };
    let setup: ToHost;
    let pipes: Pipe[] = [];
    try {
      const [folders, code, files, given] = await Promise.all([
        leases.libraries(libraries),
        module === '' ? undefined : leases.file(module),
        leases.data(data),
        leases.value(init),
      ]);
      pipes = await this.parts.pipes.take(2);
      setup = {
        kind: 'setup',
        path: this.folder.furnish(folders, code?.path, entry),
        init: given,
        engine: this.parts.engineName(),
        files,
        values: this.visit.options.values === Values.WHOLE ? 'whole' : 'json',
        pipes: pipes.length > 0,
      };
      this.host = this.spawn(folders, files, pipes);
    } catch (error) {
      for (const pipe of pipes) pipe.release(false);
      cleanUp();
      throw error;
    }
    void this.host.exited.then(cleanUp);
    await this.prepare(setup, 'the module did not load', preparation);
  }

  /** Whether the job can run without `catchUp`. */
  isCurrentFor({ visit, index }: Job): boolean {
    return visit.stateVersion <= this.stateVersion || index < this.stateHoldsBelow;
  }

  /** Applies the state updates that were made before the job was submitted. */
  async catchUp(job: Job, preparation: Preparation): Promise<void> {
    const { signal } = preparation;
    while (!this.isCurrentFor(job)) {
      const { sessionId, index, visit } = job;
      const request = { sessionId, index, afterVersion: this.stateVersion };
      const { updates, nextIndex = 0 } = await this.parts.blobs.call(EngineServiceService.readState, request, signal);
      if (updates.length === 0 && nextIndex <= index) throw new Error('a state update is missing');
      this.stateOf = visit;
      for (const { version, value, replace } of updates) {
        const leases = this.leases(signal);
        try {
          await this.prepare(
            { kind: 'update', value: await leases.value(value), replace },
            'a state update failed',
            preparation,
          );
        } finally {
          leases.release();
        }
        this.stateVersion = version;
      }
      this.stateHoldsBelow = nextIndex;
    }
  }

  /** Gives the host the job's data elements in place of the last one's. Undefined if they are the same. */
  async showData({ data, visit }: Job, signal: AbortSignal): Promise<DataFiles | undefined> {
    const key = data.join();
    if (key === this.data.key) return undefined;
    const earlier = this.data.leases;
    // Until all are there, the key is one that no job has.
    this.data = { key: '?', leases: this.leases(signal) };
    return this.data.leases?.data(visit.runtime.data, data).finally(() => earlier?.release());
  }

  /** Call once the host has been sent what `showData` gave. */
  dataShown({ data }: Job): void {
    this.data.key = data.join();
  }

  private async prepare(message: ToHost, stage: string, { output, signal, maxTimeMs }: Preparation): Promise<void> {
    const { host } = this;
    let timer: NodeJS.Timeout | undefined;
    const answering = new Promise<HostEvent>((resolve) => {
      const step = message.kind === 'setup' ? 'loading the module and its setup' : 'a state update';
      const error = `${step} ran for ${SETUP_ALLOWANCE_MS / 1000}s longer than taskMaxTime (${maxTimeMs}ms)`;
      if (maxTimeMs > 0)
        timer = setTimeout(resolve, Math.min(maxTimeMs + SETUP_ALLOWANCE_MS, MAX_TIMER_MS), {
          kind: 'setup-failed',
          error,
        });
      host.output.listener = output;
      host.ask(message, resolve);
      host.output.follow();
    });
    try {
      const answer = await unlessAborted(signal, answering);
      if (answer.kind === 'setup-failed') throw new Error(answer.error);
      if (answer.kind === 'exit') throw new Error(`${stage}: ${answer.cause}`);
    } catch (error) {
      this.spent = true;
      host.kill();
      throw error;
    } finally {
      clearTimeout(timer);
      host.output.drain();
      // A host that was given up may write on, while the slot runs another task.
      host.output.listener = undefined;
    }
  }

  private spawn(libraries: Map<string, string>, files: DataFiles, pipes: Pipe[]): Host {
    const { script, reaper, folder, sandbox } = this.parts;
    const { options, runtime } = this.visit;
    if (options.sandbox && !sandbox) throw new Error('this engine cannot enforce a sandbox');
    const memoryLimitBytes = options.hostMemoryLimit || DEFAULT_MEMORY_LIMIT;
    const args = ['--enable-source-maps', '--preserve-symlinks', script];
    if (options.hostMemoryLimit > 0) args.unshift(`--max-old-space-size=${Math.ceil(memoryLimitBytes / 2 ** 20)}`);
    const cwd = options.sandbox ? undefined : workingDirectory(runtime, this.folder);
    const env: NodeJS.ProcessEnv = {
      ...(!options.sandbox && TASK_ENVIRONMENT),
      ...(cwd && { PWD: cwd }),
      ...runtime.env,
    };
    Object.assign(env, runtimeVariables(libraries, files, env.PATH));
    if (this.devices !== undefined) env.CUDA_VISIBLE_DEVICES = this.devices;
    return new Host({
      reaper,
      memoryLimitBytes,
      pipes,
      onLate: (message) => {
        this.late.take(message);
        this.spent ||= message.spoils;
      },
      scratch: () => folder.scratch(),
      spawn: (stdio) =>
        options.sandbox && sandbox
          ? sandbox.spawn(args, [script, this.folder.path, ...libraries.values()], env, stdio)
          : spawn(process.execPath, args, { stdio, env, cwd, detached: true }),
    });
  }
}
