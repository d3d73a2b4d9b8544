import { isDeepStrictEqual } from 'node:util';
import type { Metadata, ServerDuplexStream, ServerWritableStream } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import type { Observable } from 'rxjs';
import { Control } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { answerEach, Authenticator, callerOf, GrpcController, instanceOf, LOG, respondWith } from '@gridloom/service';
import type { Log } from '@gridloom/telemetry';
import { BrokerMetrics } from '../metrics/broker-metrics.ts';
import type { Traces } from '../traces.ts';
import { ClientResults } from './client-results.ts';
import { SessionFeeds } from './session-feeds.ts';

const SERVICE = 'SessionService';
export const TRACES = Symbol('traces');

@GrpcController()
export class SessionController {
  constructor(
    @Inject(Control) private readonly control: Control,
    @Inject(SessionFeeds) private readonly feeds: SessionFeeds,
    @Inject(BrokerMetrics) private readonly metrics: BrokerMetrics,
    @Inject(TRACES) private readonly traces: Traces | null,
    @Inject(Authenticator) private readonly authenticator: Authenticator,
    @Inject(LOG) private readonly log: Log,
  ) {}

  @GrpcMethod(SERVICE, 'submitTasks')
  async submitTasks(request: proto.SubmitTasksRequest, metadata: Metadata): Promise<proto.SubmitTasksResponse> {
    const startedMs = performance.now();
    const response = await this.control.tasks.submit(callerOf(metadata), request);
    this.metrics.submitted.inc(request.tasks.length);
    const attributes = { 'gridloom.session': request.sessionId, 'gridloom.tasks': request.tasks.length };
    this.traces?.record('submit', startedMs, attributes, metadata.get('traceparent')[0]?.toString());
    return response;
  }

  @GrpcStreamCall(SERVICE, 'submitBatches')
  submitBatches(call: ServerDuplexStream<proto.SubmitBatchesRequest, proto.SubmitBatchesResponse>): Promise<void> {
    const caller = callerOf(call.metadata);
    let batches = 0;
    return answerEach(call, this.log, (request) => {
      // Each batch counts as a call, and the first was counted with the stream.
      if (batches++ > 0) this.authenticator.limitRate(caller);
      return this.submitTasks(request, call.metadata);
    });
  }

  @GrpcMethod(SERVICE, 'listTasks')
  async listTasks(request: proto.ListTasksRequest, metadata: Metadata): Promise<proto.ListTasksResponse> {
    const { tasks, nextCursor } = await this.control.tasks.list(callerOf(metadata), request);
    const client = new ClientResults(metadata);
    return { tasks: tasks.map((task) => client.task(task)), nextCursor };
  }

  @GrpcMethod(SERVICE, 'listOutputs')
  listOutputs(request: proto.ListOutputsRequest, metadata: Metadata): Promise<proto.ListOutputsResponse> {
    return this.control.files.listOutputs(callerOf(metadata), request, instanceOf(metadata));
  }

  @GrpcMethod(SERVICE, 'watchSession')
  async watchSession(
    { sessionId }: proto.WatchSessionRequest,
    metadata: Metadata,
    call: ServerWritableStream<unknown, proto.WatchSessionResponse>,
  ): Promise<Observable<never>> {
    const { control, feeds } = this;
    const identity = await control.directory.identify(callerOf(metadata), sessionId);
    return respondWith(call, async function* (gone) {
      let last: proto.Session | undefined;
      for await (const _ of feeds.changes(identity, gone)) {
        const session = await control.sessions.get(callerOf(metadata), sessionId);
        if (!isDeepStrictEqual(session, last)) yield { session: (last = session) };
        if (session.endedAt) return;
      }
    });
  }

  @GrpcMethod(SERVICE, 'streamResults')
  async streamResults(
    request: proto.StreamResultsRequest,
    metadata: Metadata,
    call: ServerWritableStream<unknown, proto.StreamResultsResponse>,
  ): Promise<Observable<never>> {
    const { control, feeds } = this;
    const identity = await control.directory.identify(callerOf(metadata), request.sessionId);
    return respondWith(call, async function* (gone) {
      const client = new ClientResults(metadata);
      for await (const results of feeds.results(identity, request, gone))
        yield { results: results.map((result) => client.result(result)) };
      // Its end must not pass for that of all that was submitted.
      if (!request.untilNow) await control.directory.refuseIfLost(callerOf(metadata), identity.id);
    });
  }
}
