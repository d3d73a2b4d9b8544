import type { Metadata } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { Control } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { callerOf, GrpcController } from '@gridloom/service';

const SERVICE = 'AccessService';

@GrpcController()
export class AccessController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @GrpcMethod(SERVICE, 'createToken')
  createToken(request: proto.CreateTokenRequest, metadata: Metadata): Promise<proto.CreateTokenResponse> {
    return this.control.tokens.create(callerOf(metadata), request);
  }

  @GrpcMethod(SERVICE, 'listTokens')
  listTokens(request: proto.ListTokensRequest): Promise<proto.ListTokensResponse> {
    return this.control.tokens.list(request);
  }

  @GrpcMethod(SERVICE, 'revokeToken')
  async revokeToken({ id }: proto.RevokeTokenRequest, metadata: Metadata): Promise<proto.RevokeTokenResponse> {
    await this.control.tokens.revoke(callerOf(metadata), id);
    return {};
  }

  @GrpcMethod(SERVICE, 'allowWebhook')
  allowWebhook({ url }: proto.AllowWebhookRequest, metadata: Metadata): Promise<proto.AllowWebhookResponse> {
    return this.control.webhooks.allow(callerOf(metadata), url);
  }

  @GrpcMethod(SERVICE, 'listWebhooks')
  async listWebhooks(): Promise<proto.ListWebhooksResponse> {
    return { urls: await this.control.webhooks.list() };
  }

  @GrpcMethod(SERVICE, 'removeWebhook')
  async removeWebhook({ url }: proto.RemoveWebhookRequest, metadata: Metadata): Promise<proto.RemoveWebhookResponse> {
    await this.control.webhooks.remove(callerOf(metadata), url);
    return {};
  }

  @GrpcMethod(SERVICE, 'listAuditEntries')
  listAuditEntries(request: proto.ListAuditEntriesRequest): Promise<proto.ListAuditEntriesResponse> {
    return this.control.audit.list(request);
  }
}
