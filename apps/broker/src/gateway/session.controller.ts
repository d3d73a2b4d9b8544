import { isDeepStrictEqual } from 'node:util';
import type { Metadata, ServerDuplexStream, ServerWritableStream } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import type { Observable } from 'rxjs';
import { Control } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { answerEach, Authenticator, callerOf, GrpcController, LOG, respondWith } from '@gridloom/service';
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

  @GrpcMethod(SERVICE, 'requireFeatures')
  async requireFeatures({ features }: proto.RequireFeaturesRequest): Promise<proto.RequireFeaturesResponse> {
    await this.control.features.require(features);
    return {};
  }

  @GrpcMethod(SERVICE, 'openSession')
  async openSession(request: proto.OpenSessionRequest, metadata: Metadata): Promise<proto.OpenSessionResponse> {
    return { session: await this.control.sessions.open(callerOf(metadata), request) };
  }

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

  @GrpcMethod(SERVICE, 'closeSession')
  async closeSession(
    { sessionId }: proto.CloseSessionRequest,
    metadata: Metadata,
  ): Promise<proto.CloseSessionResponse> {
    await this.control.sessions.close(callerOf(metadata), sessionId);
    return {};
  }

  @GrpcMethod(SERVICE, 'cancelSession')
  async cancelSession(
    { sessionId }: proto.CancelSessionRequest,
    metadata: Metadata,
  ): Promise<proto.CancelSessionResponse> {
    return { session: await this.control.sessions.cancel(callerOf(metadata), sessionId) };
  }

  @GrpcMethod(SERVICE, 'deleteSession')
  async deleteSession(
    { sessionId }: proto.DeleteSessionRequest,
    metadata: Metadata,
  ): Promise<proto.DeleteSessionResponse> {
    await this.control.sessions.delete(callerOf(metadata), sessionId);
    return {};
  }

  @GrpcMethod(SERVICE, 'cancelTasks')
  async cancelTasks(request: proto.CancelTasksRequest, metadata: Metadata): Promise<proto.CancelTasksResponse> {
    await this.control.tasks.cancel(callerOf(metadata), request);
    return {};
  }

  @GrpcMethod(SERVICE, 'updateSession')
  async updateSession(request: proto.UpdateSessionRequest, metadata: Metadata): Promise<proto.UpdateSessionResponse> {
    return { session: await this.control.sessions.update(callerOf(metadata), request) };
  }

  @GrpcMethod(SERVICE, 'updateState')
  async updateState(request: proto.UpdateStateRequest, metadata: Metadata): Promise<proto.UpdateStateResponse> {
    await this.control.state.update(callerOf(metadata), request);
    return {};
  }

  @GrpcMethod(SERVICE, 'migrateTasks')
  migrateTasks(request: proto.MigrateTasksRequest, metadata: Metadata): Promise<proto.MigrateTasksResponse> {
    return this.control.tasks.migrate(callerOf(metadata), request);
  }

  @GrpcMethod(SERVICE, 'retryTasks')
  async retryTasks(request: proto.RetryTasksRequest, metadata: Metadata): Promise<proto.RetryTasksResponse> {
    return { session: await this.control.reruns.retry(callerOf(metadata), request) };
  }

  @GrpcMethod(SERVICE, 'skipTasks')
  async skipTasks(request: proto.SkipTasksRequest, metadata: Metadata): Promise<proto.SkipTasksResponse> {
    return { session: await this.control.reruns.skip(callerOf(metadata), request) };
  }

  @GrpcMethod(SERVICE, 'listEngineCommands')
  listEngineCommands(
    request: proto.ListEngineCommandsRequest,
    metadata: Metadata,
  ): Promise<proto.ListEngineCommandsResponse> {
    return this.control.tasks.engineCommands(callerOf(metadata), request);
  }

  @GrpcMethod(SERVICE, 'explain')
  explain(request: proto.ExplainRequest, metadata: Metadata): Promise<proto.ExplainResponse> {
    return this.control.explanations.explain(callerOf(metadata), request);
  }

  @GrpcMethod(SERVICE, 'getSession')
  async getSession({ sessionId }: proto.GetSessionRequest, metadata: Metadata): Promise<proto.GetSessionResponse> {
    return { session: await this.control.sessions.get(callerOf(metadata), sessionId) };
  }

  @GrpcMethod(SERVICE, 'listSessions')
  listSessions(request: proto.ListSessionsRequest, metadata: Metadata): Promise<proto.ListSessionsResponse> {
    return this.control.sessions.list(callerOf(metadata), request);
  }

  @GrpcMethod(SERVICE, 'listTasks')
  async listTasks(request: proto.ListTasksRequest, metadata: Metadata): Promise<proto.ListTasksResponse> {
    const { tasks, nextCursor } = await this.control.tasks.list(callerOf(metadata), request);
    const client = new ClientResults(metadata);
    return { tasks: tasks.map((task) => client.task(task)), nextCursor };
  }

  @GrpcMethod(SERVICE, 'listLogs')
  listLogs(request: proto.ListLogsRequest, metadata: Metadata): Promise<proto.ListLogsResponse> {
    return this.control.tasks.logs(callerOf(metadata), request);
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
    });
  }
}
