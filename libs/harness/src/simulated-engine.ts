import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type { ClientDuplexStream } from '@grpc/grpc-js';
import type { AttemptEnd, SessionReport, WorkRequest, WorkResponse } from '@gridloom/proto';
import { ENGINE_FEATURES, ENGINE_SERVICE, HEARTBEAT_MS, Hello, Outcome, Report } from '@gridloom/proto';
import { dial, type Line } from '@gridloom/rpc';

/** An engine's stream, with no process behind it: each task ends at once, and its input is its value. */
export class SimulatedEngine {
  /** Resolves at the welcome. */
  readonly ready: Promise<unknown>;
  failure: Error | undefined;
  private readonly line: Line;
  private readonly call: ClientDuplexStream<WorkRequest, WorkResponse>;
  private readonly heartbeat = setInterval(() => this.call.write({}), HEARTBEAT_MS);
  private reports = 0;

  constructor(address: string, token: string, name: string, pool = 'default') {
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
      hello: Hello.create({ instance, connection: 1, name, pool, slots: 1, features: ENGINE_FEATURES }),
    });
  }

  async leave(): Promise<void> {
    clearInterval(this.heartbeat);
    if (!this.failure) await once(this.call.end(), 'status');
    this.line.client.close();
  }

  private receive({ orders }: WorkResponse): void {
    if (!orders?.assignments.length || !this.call.writable) return;
    const sessions = orders.assignments.map(({ sessionId, tasks }): SessionReport => {
      const ends = tasks.map(({ index, attempt, input }): AttemptEnd => ({
        index,
        attempt,
        outcome: Outcome.SUCCEEDED,
        value: input,
        error: '',
        endedMs: 0,
        durationMs: 0.01,
        final: false,
        usage: undefined,
        subtasks: [],
        resultMissing: false,
      }));
      return { sessionId, ends, logs: [], notes: [], engineCommands: [], left: false };
    });
    this.call.write({ report: { ...Report.create(), number: ++this.reports, sessions } });
  }
}
