import { spawn } from 'node:child_process';
import { totalmem } from 'node:os';
import type { Reaper } from '@gridloom/processes';
import { EngineServiceService } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import type { DataFiles } from '@gridloom/task';
import type { Cache } from '../cache/cache.ts';
import type { CacheFolder } from '../cache/folder.ts';
import { Leases } from '../cache/leases.ts';
import { monotonicMs } from '../clock.ts';
import type { ToHost } from '../host/protocol.ts';
import type { Job } from '../job.ts';
import { runtimeVariables, TASK_ENVIRONMENT } from '../task-environment.ts';
import type { Visit } from '../visit.ts';
import { unlessAborted } from '../waiting.ts';
import { HostFolder } from './host-folder.ts';
import { Host, type HostEvent } from './host.ts';
import { lifetimeMs } from './recycling.ts';
import type { Sandbox } from './sandbox.ts';

export interface TenantParts {
  script: string;
  reaper: Reaper;
  cache: Cache;
  folder: CacheFolder;
  sandbox: Sandbox | undefined;
  blobs: Connection;
  engineName: () => string;
}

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
  async start(onOutput: Host['onOutput'], signal: AbortSignal): Promise<void> {
    const { module, entry, init, libraries, data } = this.visit.runtime;
    const leases = this.leases(signal);
    const cleanUp = (): void => {
      leases.release();
      this.data.leases?.release();
      this.folder.remove();
    };
    let setup: ToHost;
    try {
      const [folders, code, files, given] = await Promise.all([
        leases.libraries(libraries),
        module === '' ? undefined : leases.file(module),
        leases.data(data),
        leases.value(init),
      ]);
      setup = {
        kind: 'setup',
        path: this.folder.furnish(folders, code?.path, entry),
        init: given,
        engine: this.parts.engineName(),
        files,
      };
      this.host = this.spawn(folders, files);
    } catch (error) {
      cleanUp();
      throw error;
    }
    void this.host.exited.then(cleanUp);
    this.host.onOutput = onOutput;
    await this.prepare(setup, 'the module did not load', signal);
  }

  /** Whether the job can run without `catchUp`. */
  isCurrentFor({ visit, index }: Job): boolean {
    return visit.stateVersion <= this.stateVersion || index < this.stateHoldsBelow;
  }

  /** Applies the state updates that were made before the job was submitted. */
  async catchUp(job: Job, signal: AbortSignal): Promise<void> {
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
            signal,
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

  private async prepare(message: ToHost, stage: string, signal: AbortSignal): Promise<void> {
    try {
      const answer = await unlessAborted(signal, new Promise<HostEvent>((resolve) => this.host.ask(message, resolve)));
      if (answer.kind === 'setup-failed') throw new Error(answer.error);
      if (answer.kind === 'exit') throw new Error(`${stage}: ${answer.cause}`);
    } catch (error) {
      this.spent = true;
      this.host.kill();
      throw error;
    }
  }

  private spawn(libraries: Map<string, string>, files: DataFiles): Host {
    const { script, reaper, folder, sandbox } = this.parts;
    const { options } = this.visit;
    if (options.sandbox && !sandbox) throw new Error('this engine cannot enforce a sandbox');
    const memoryLimitBytes = options.hostMemoryLimit || DEFAULT_MEMORY_LIMIT;
    const args = ['--enable-source-maps', '--preserve-symlinks', script];
    if (options.hostMemoryLimit > 0) args.unshift(`--max-old-space-size=${Math.ceil(memoryLimitBytes / 2 ** 20)}`);
    const env = options.sandbox ? {} : { ...TASK_ENVIRONMENT };
    Object.assign(env, runtimeVariables(libraries, files, env.PATH));
    if (this.devices !== undefined) env.CUDA_VISIBLE_DEVICES = this.devices;
    return new Host({
      reaper,
      memoryLimitBytes,
      scratch: () => folder.scratch(),
      spawn: (stdio) =>
        options.sandbox && sandbox
          ? sandbox.spawn(args, [script, this.folder.path, ...libraries.values()], env, stdio)
          : spawn(process.execPath, args, { stdio, env, detached: true }),
    });
  }
}
