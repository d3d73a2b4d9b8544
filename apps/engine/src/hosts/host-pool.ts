import type { Reaper } from '@gridloom/processes';
import { type Environment, Payload } from '@gridloom/proto';
import { type Connection, downloadPayload } from '@gridloom/rpc';
import { Host, type HostEvent } from './host.ts';
import type { Libraries } from './libraries.ts';

export interface HostPoolParts {
  script: string;
  reaper: Reaper;
  libraries: Libraries;
  blobs: Connection;
  engineName: () => string;
}

function keyOf({ module, init }: Environment): string {
  return init ? `${module} ${JSON.stringify(Payload.toJSON(init))}` : module;
}

function unlessAborted<Value>(signal: AbortSignal, work: Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(new Error('it was stopped'));
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** At most one host for each slot. A task gets an idle host of its environment, or else a new one. */
export class HostPool {
  /** Longest idle first. */
  private idle: Host[] = [];
  private inUse = 0;

  constructor(
    private readonly slots: number,
    private readonly parts: HostPoolParts,
  ) {}

  takeWarm(environment: Environment): Host | undefined {
    const key = keyOf(environment);
    const at = this.idle.findLastIndex((host) => host.environment === key && host.death === undefined);
    if (at < 0) return undefined;
    this.inUse++;
    return this.idle.splice(at, 1)[0];
  }

  /** Starts a host and sets it up, first recycling the longest idle if there is no room. Rejects with the cause. */
  async start(environment: Environment, onOutput: Host['onOutput'], signal: AbortSignal): Promise<Host> {
    const { script, reaper, libraries, blobs, engineName } = this.parts;
    this.idle = this.idle.filter(({ death }) => death === undefined);
    const recycled = ++this.inUse + this.idle.length > this.slots ? this.idle.shift()?.recycle() : undefined;
    let host: Host | undefined;
    try {
      const fetching = Promise.all([
        libraries.fetch(environment.module),
        downloadPayload(blobs, environment.init ?? {}, signal),
        recycled,
      ]);
      const [path, init] = await unlessAborted(signal, fetching);
      const started = (host = new Host(keyOf(environment), { script, folder: libraries.folder(), reaper }));
      started.onOutput = onOutput;
      const setup = { kind: 'setup', path, init: init.json ?? init.raw, engine: engineName() } as const;
      const answer = await unlessAborted(signal, new Promise<HostEvent>((resolve) => started.ask(setup, resolve)));
      if (answer.kind === 'setup-failed') throw new Error(answer.error);
      if (answer.kind === 'exit') throw new Error(`the module did not load: ${answer.cause}`);
      return started;
    } catch (error) {
      host?.kill();
      this.inUse--;
      throw error;
    }
  }

  giveBack(host: Host): void {
    host.onOutput = undefined;
    this.inUse--;
    if (host.death === undefined) this.idle.push(host);
  }

  async close(): Promise<void> {
    await Promise.all(this.idle.splice(0).map((host) => host.recycle()));
  }
}
