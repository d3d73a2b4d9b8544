import type { Reaper } from '@gridloom/processes';
import { EngineServiceService, Values } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import type { DataFiles } from '@gridloom/task';
import type { Cache } from '../cache/cache.ts';
import type { CacheFolder } from '../cache/folder.ts';
import { Leases } from '../cache/leases.ts';
import type { OutputListener } from '../hosts/direct-output.ts';
import { HostFolder } from '../hosts/host-folder.ts';
import { type HostEvent, HostProcess } from '../hosts/host-process.ts';
import type { HostLaunch } from '../hosts/language.ts';
import { languageOf, type Languages } from '../hosts/languages.ts';
import { type LateMessage, PROTOCOL_VERSION, type ToHost } from '../hosts/protocol.ts';
import type { Sandbox } from '../hosts/sandbox.ts';
import { directoryIdentity, workingDirectory } from '../hosts/working-directory.ts';
import type { Reports } from '../reports/reports.ts';
import { unlessAborted } from '../system/abort.ts';
import { MAX_TIMER_MS, monotonicMs } from '../system/clock.ts';
import type { Pipe, Pipes } from '../system/pipes.ts';
import { runtimeVariables, TASK_ENVIRONMENT, threadVariables } from '../tasks/environment.ts';
import type { HeldTask } from '../tasks/held-task.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import { LateOutput } from './late-output.ts';
import { lifetimeMs } from './recycling.ts';

export interface PooledHostParts {
  languages: Languages;
  sandbox: Sandbox | undefined;
  reaper: Reaper;
  cache: Cache;
  folder: CacheFolder;
  blobs: Connection;
  pipes: Pipes;
  reports: Reports;
  engineName: () => string;
}

/** What a host has of its engine. It is told at its start, so it serves only tasks that take the same. */
export interface Allotment {
  devices: string | undefined;
  /** Undefined for Node, which has no use for it. */
  threads: number | undefined;
}

export const isSameAllotment = (a: Allotment, b: Allotment): boolean =>
  a.devices === b.devices && a.threads === b.threads;

/** Of the task for which a host is being made ready. */
export interface Preparation {
  output: OutputListener;
  signal: AbortSignal;
  /** Each step may take as long as the task itself. 0 means no limit. */
  maxTimeMs: number;
}

/** A setup may take this much longer than a task, since it is run once for many and may load what they all need. */
const SETUP_ALLOWANCE_MS = 10_000;

/** A host with its environment: its files, the state that it has been given, and what it has done so far. */
export class PooledHost {
  process!: HostProcess;
  /** How many tasks its next batch should have. */
  batchSize = 8;
  batches = 0;
  tasks = 0;
  /** True once it is to be recycled as soon as it is idle. */
  spent = false;
  expiresMs = Infinity;
  readonly late: LateOutput;
  idleTimer: NodeJS.Timeout | undefined;
  /** A host that has had a session's state is that session's alone. */
  stateOf: LocalSession | undefined;
  /** The index of the first task that needs the next update, where that is known. */
  private stateHoldsBelow = 0;
  private stateVersion = 0;
  private readonly folder: HostFolder;
  private setup!: ToHost;
  private directory = '';
  private data: { key: string; leases: Leases | undefined } = { key: '', leases: undefined };

  /** `session` is the one that it last worked for. Those that share a host have the same environment. */
  constructor(
    private readonly parts: PooledHostParts,
    public session: LocalSession,
    readonly allotment: Allotment,
  ) {
    this.late = new LateOutput(parts.reports);
    this.folder = new HostFolder(parts.folder.scratch());
  }

  get hasOwnData(): boolean {
    return this.data.key !== '';
  }

  leases(signal: AbortSignal): Leases {
    return new Leases(this.parts.cache, signal, (path) =>
      this.session.options.sandbox ? this.folder.expose(path) : undefined,
    );
  }

  /** Whether a process that was started a while ago is still as one would be that was started now. */
  get isAsNew(): boolean {
    return this.process.death === undefined && this.directory === directoryIdentity(this.session.runtime);
  }

  /** Starts the process, which runs none of the session's code yet. Rejects with the cause. */
  async launch(signal: AbortSignal): Promise<void> {
    const { runtime } = this.session;
    const { init, libraries, data } = runtime;
    const { languages, sandbox, reaper, folder } = this.parts;
    const language = languageOf(runtime, languages);
    const leases = this.leases(signal);
    const cleanUp = (): void => {
      leases.release();
      this.data.leases?.release();
      this.folder.remove();
    };
    let pipes: Pipe[] = [];
    try {
      const [folders, files, given] = await Promise.all([
        leases.libraries(libraries),
        leases.data(data),
        leases.value(init),
      ]);
      this.directory = directoryIdentity(this.session.runtime);
      const launch = this.describeLaunch(folders, files);
      const program = await language.furnish(runtime, launch, leases);
      pipes = await this.parts.pipes.take(2);
      this.setup = {
        kind: 'setup',
        protocol: PROTOCOL_VERSION,
        path: program.path,
        init: given,
        engine: this.parts.engineName(),
        files,
        values: this.session.options.values === Values.WHOLE ? 'whole' : 'json',
        pipes: pipes.length > 0,
      };
      const onLate = (message: LateMessage): void => {
        this.late.take(message);
        this.spent ||= message.spoils;
      };
      const scratch = (): string => folder.scratch();
      this.process = new HostProcess(language, program, launch, { reaper, sandbox, pipes, onLate, scratch });
    } catch (error) {
      for (const pipe of pipes) pipe.release(false);
      cleanUp();
      throw error;
    }
    void this.process.exited.then(cleanUp);
  }

  /** Loads the module and runs its setup. Rejects with the cause. */
  setUp(preparation: Preparation): Promise<void> {
    this.expiresMs = monotonicMs() + lifetimeMs(this.session.options.recycle);
    return this.prepare(this.setup, 'the module did not load', preparation);
  }

  /** For one that has been launched, and has nothing to tear down. */
  async kill(): Promise<void> {
    this.process.kill();
    await this.process.exited;
    this.process.spool.close();
  }

  /** Whether the task can run without `catchUp`. */
  isCurrentFor({ session, index }: HeldTask): boolean {
    return session.stateVersion <= this.stateVersion || index < this.stateHoldsBelow;
  }

  /** Applies the state updates that were made before the task was submitted. */
  async catchUp(task: HeldTask, preparation: Preparation): Promise<void> {
    const { signal } = preparation;
    while (!this.isCurrentFor(task)) {
      const { sessionId, index, session } = task;
      const request = { sessionId, index, afterVersion: this.stateVersion };
      const { updates, nextIndex = 0 } = await this.parts.blobs.call(EngineServiceService.readState, request, signal);
      if (updates.length === 0 && nextIndex <= index) throw new Error('a state update is missing');
      this.stateOf = session;
      for (const { version, value, replace } of updates) {
        const leases = this.leases(signal);
        try {
          const update = { kind: 'update', value: await leases.value(value), replace } as const;
          await this.prepare(update, 'a state update failed', preparation);
        } finally {
          leases.release();
        }
        this.stateVersion = version;
      }
      this.stateHoldsBelow = nextIndex;
    }
  }

  /** Gives the host the task's data elements in place of the last one's. Undefined if they are the same. */
  async showData({ data, session }: HeldTask, signal: AbortSignal): Promise<DataFiles | undefined> {
    const key = data.join();
    if (key === this.data.key) return undefined;
    const earlier = this.data.leases;
    // Until all are there, the key is one that no task has.
    this.data = { key: '?', leases: this.leases(signal) };
    return this.data.leases?.data(session.runtime.data, data).finally(() => earlier?.release());
  }

  /** Call once the host has been sent what `showData` gave. */
  dataShown({ data }: HeldTask): void {
    this.data.key = data.join();
  }

  private async prepare(message: ToHost, stage: string, { output, signal, maxTimeMs }: Preparation): Promise<void> {
    const { process } = this;
    let timer: NodeJS.Timeout | undefined;
    const answering = new Promise<HostEvent>((resolve) => {
      const step = message.kind === 'setup' ? 'loading the module and its setup' : 'a state update';
      const error = `${step} ran for ${SETUP_ALLOWANCE_MS / 1000}s longer than taskMaxTime (${maxTimeMs}ms)`;
      const limitMs = Math.min(maxTimeMs + SETUP_ALLOWANCE_MS, MAX_TIMER_MS);
      if (maxTimeMs > 0) timer = setTimeout(resolve, limitMs, { kind: 'setup-failed', error });
      process.output.listener = output;
      process.ask(message, resolve);
      process.output.follow();
    });
    try {
      const answer = await unlessAborted(signal, answering);
      if (answer.kind === 'setup-failed') throw new Error(answer.error);
      if (answer.kind === 'exit') throw new Error(`${stage}: ${answer.cause}`);
    } catch (error) {
      this.spent = true;
      process.kill();
      throw error;
    } finally {
      clearTimeout(timer);
      process.output.drain();
      // A host that was given up may write on, while the slot runs another task.
      process.output.listener = undefined;
    }
  }

  private describeLaunch(libraries: Map<string, string>, files: DataFiles): HostLaunch {
    const { options, runtime } = this.session;
    const { sandbox: sandboxed, hostMemoryLimit: memoryLimitBytes } = options;
    const cwd = sandboxed ? undefined : workingDirectory(runtime, this.folder);
    const { devices, threads } = this.allotment;
    const env: NodeJS.ProcessEnv = { ...(!sandboxed && TASK_ENVIRONMENT), ...(cwd && { PWD: cwd }) };
    Object.assign(env, threads && threadVariables(threads), runtime.env);
    Object.assign(env, runtimeVariables(libraries, files, env.PATH));
    if (devices !== undefined) env.CUDA_VISIBLE_DEVICES = devices;
    return { folder: this.folder.path, libraries, cwd, env, sandboxed, memoryLimitBytes };
  }
}
