import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type { ClientDuplexStream } from '@grpc/grpc-js';
import type { AssignedTask, SessionReport, WorkRequest, WorkResponse } from '@gridloom/proto';
import { AttemptEnd, ENGINE_FEATURES, ENGINE_SERVICE, HEARTBEAT_MS, Hello, Outcome, Report } from '@gridloom/proto';
import { dial, type Line } from '@gridloom/rpc';

export interface SimulatedOptions {
  pool?: string;
  slots?: number;
  /** With this, a task lasts as many milliseconds as its input says, and this hears when it ran. Otherwise it ends at once. */
  timed?: (beganMs: number, endedMs: number) => void;
}

type Held = [sessionId: string, task: AssignedTask];

const PLAIN_END = AttemptEnd.create({ outcome: Outcome.SUCCEEDED });

/** An engine's stream, with no process behind it. A task's input is its value. */
export class SimulatedEngine {
  /** Resolves at the welcome. */
  readonly ready: Promise<unknown>;
  failure: Error | undefined;
  private readonly line: Line;
  private readonly call: ClientDuplexStream<WorkRequest, WorkResponse>;
  private readonly heartbeat = setInterval(() => this.call.write({}), HEARTBEAT_MS);
  private readonly slots: Held[][] = [];
  private readonly ended: [sessionId: string, end: AttemptEnd][] = [];
  private reports = 0;

  constructor(
    address: string,
    token: string,
    name: string,
    private readonly options: SimulatedOptions = {},
  ) {
    const { pool = 'default', slots = 1 } = options;
    const instance = randomUUID();
    const { client, metadata } = (this.line = dial(address, { addresses: [address], token, instance }));
    const { path, requestSerialize, responseDeserialize } = ENGINE_SERVICE.work;
    this.call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
    this.call
      .on('error', (error) => (this.failure = error))
      .on('data', (response: WorkResponse) => this.receive(response));
    this.call.on('status', () => clearInterval(this.heartbeat));
    this.ready = once(this.call, 'data');
    this.call.write({
      hello: Hello.create({ instance, connection: 1, name, pool, slots, features: ENGINE_FEATURES }),
    });
  }

  async leave(): Promise<void> {
    clearInterval(this.heartbeat);
    if (!this.failure) await once(this.call.end(), 'status');
    this.line.client.close();
  }

  private receive({ orders }: WorkResponse): void {
    for (const { sessionId, slot, tasks } of orders?.assignments ?? [])
      for (const task of tasks) this.take(slot, sessionId, task);
    this.flush();
  }

  private take(number: number, sessionId: string, task: AssignedTask): void {
    if (!this.options.timed) return this.end(sessionId, task, 0.01);
    const slot = (this.slots[number] ??= []);
    if (slot.push([sessionId, task]) === 1) this.runFirst(slot);
  }

  private runFirst(slot: Held[]): void {
    const [sessionId, task] = slot[0] as Held;
    const beganMs = performance.now();
    const finish = (): void => {
      const endedMs = performance.now();
      this.options.timed?.(beganMs, Math.min(endedMs, beganMs + lengthMs));
      this.end(sessionId, task, endedMs - beganMs);
      if (this.ended.length === 1) setImmediate(() => this.flush());
      slot.shift();
      if (slot.length > 0) this.runFirst(slot);
    };
    const lengthMs = Number(task.input?.json);
    setTimeout(finish, lengthMs).unref();
  }

  private end(sessionId: string, { index, attempt, input }: AssignedTask, durationMs: number): void {
    const end: AttemptEnd = { ...PLAIN_END, index, attempt, value: input, durationMs };
    this.ended.push([sessionId, end]);
  }

  private flush(): void {
    const sessions = new Map<string, SessionReport>();
    for (const [sessionId, end] of this.ended.splice(0)) {
      const report = sessions.get(sessionId) ?? {
        sessionId,
        ends: [],
        logs: [],
        notes: [],
        engineCommands: [],
        left: false,
      };
      sessions.set(sessionId, report);
      report.ends.push(end);
    }
    if (sessions.size === 0 || !this.call.writable) return;
    this.call.write({ report: { ...Report.create(), number: ++this.reports, sessions: [...sessions.values()] } });
  }
}
