import { isDeepStrictEqual } from 'node:util';
import type { Metadata, ServerWritableStream } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import type { Observable } from 'rxjs';
import { Control } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { callerOf, GrpcController, respondWith } from '@gridloom/service';
import { BrokerMetrics } from '../metrics.ts';
import { SessionFeeds } from './session-feeds.ts';

const SERVICE = 'SessionService';

@GrpcController()
export class SessionController {
  constructor(
    @Inject(Control) private readonly control: Control,
    @Inject(SessionFeeds) private readonly feeds: SessionFeeds,
    @Inject(BrokerMetrics) private readonly metrics: BrokerMetrics,
  ) {}

  @GrpcMethod(SERVICE, 'openSession')
  async openSession(request: proto.OpenSessionRequest, metadata: Metadata): Promise<proto.OpenSessionResponse> {
    return { session: await this.control.sessions.open(callerOf(metadata), request) };
  }

  @GrpcMethod(SERVICE, 'submitTasks')
  async submitTasks(request: proto.SubmitTasksRequest): Promise<proto.SubmitTasksResponse> {
    const response = await this.control.tasks.submit(request);
    this.metrics.submitted.inc(request.tasks.length);
    return response;
  }

  @GrpcMethod(SERVICE, 'closeSession')
  async closeSession({ sessionId }: proto.CloseSessionRequest): Promise<proto.CloseSessionResponse> {
    await this.control.sessions.close(sessionId);
    return {};
  }

  @GrpcMethod(SERVICE, 'cancelSession')
  async cancelSession({ sessionId }: proto.CancelSessionRequest): Promise<proto.CancelSessionResponse> {
    return { session: await this.control.sessions.cancel(sessionId) };
  }

  @GrpcMethod(SERVICE, 'cancelTasks')
  async cancelTasks(request: proto.CancelTasksRequest): Promise<proto.CancelTasksResponse> {
    await this.control.tasks.cancel(request);
    return {};
  }

  @GrpcMethod(SERVICE, 'updateSession')
  async updateSession(request: proto.UpdateSessionRequest): Promise<proto.UpdateSessionResponse> {
    return { session: await this.control.sessions.update(request) };
  }

  @GrpcMethod(SERVICE, 'explain')
  explain(request: proto.ExplainRequest): Promise<proto.ExplainResponse> {
    return this.control.explanations.explain(request);
  }

  @GrpcMethod(SERVICE, 'getSession')
  async getSession({ sessionId }: proto.GetSessionRequest): Promise<proto.GetSessionResponse> {
    return { session: await this.control.sessions.get(sessionId) };
  }

  @GrpcMethod(SERVICE, 'listSessions')
  listSessions(request: proto.ListSessionsRequest): Promise<proto.ListSessionsResponse> {
    return this.control.sessions.list(request);
  }

  @GrpcMethod(SERVICE, 'listTasks')
  listTasks(request: proto.ListTasksRequest): Promise<proto.ListTasksResponse> {
    return this.control.tasks.list(request);
  }

  @GrpcMethod(SERVICE, 'listLogs')
  listLogs(request: proto.ListLogsRequest): Promise<proto.ListLogsResponse> {
    return this.control.tasks.logs(request);
  }

  @GrpcMethod(SERVICE, 'watchSession')
  async watchSession(
    { sessionId }: proto.WatchSessionRequest,
    _metadata: Metadata,
    call: ServerWritableStream<unknown, proto.WatchSessionResponse>,
  ): Promise<Observable<never>> {
    const { control, feeds } = this;
    const identity = await control.directory.identify(sessionId);
    return respondWith(call, async function* (gone) {
      let last: proto.Session | undefined;
      for await (const _ of feeds.changes(identity, gone)) {
        const session = await control.sessions.get(sessionId);
        if (!isDeepStrictEqual(session, last)) yield { session: (last = session) };
        if (session.endedAt) return;
      }
    });
  }

  @GrpcMethod(SERVICE, 'streamResults')
  async streamResults(
    { sessionId, afterSequence }: proto.StreamResultsRequest,
    _metadata: Metadata,
    call: ServerWritableStream<unknown, proto.StreamResultsResponse>,
  ): Promise<Observable<never>> {
    const { control, feeds } = this;
    const identity = await control.directory.identify(sessionId);
    return respondWith(call, async function* (gone) {
      for await (const results of feeds.results(identity, afterSequence, gone)) yield { results };
    });
  }
}
