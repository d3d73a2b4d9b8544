import type { Metadata } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { Control } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { callerOf, GrpcController } from '@gridloom/service';

const SERVICE = 'AdminService';

@GrpcController()
export class AdminController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @GrpcMethod(SERVICE, 'listEngines')
  listEngines(request: proto.ListEnginesRequest): Promise<proto.ListEnginesResponse> {
    return this.control.engines.list(request);
  }

  @GrpcMethod(SERVICE, 'updateEngine')
  async updateEngine(request: proto.UpdateEngineRequest, metadata: Metadata): Promise<proto.UpdateEngineResponse> {
    return { engine: await this.control.engines.update(callerOf(metadata), request) };
  }

  @GrpcMethod(SERVICE, 'updateGroup')
  async updateGroup(request: proto.UpdateGroupRequest, metadata: Metadata): Promise<proto.UpdateGroupResponse> {
    await this.control.engines.updateGroup(callerOf(metadata), request);
    return {};
  }

  @GrpcMethod(SERVICE, 'clearBlacklists')
  async clearBlacklists(
    { name }: proto.ClearBlacklistsRequest,
    metadata: Metadata,
  ): Promise<proto.ClearBlacklistsResponse> {
    await this.control.listings.clearBlacklists(callerOf(metadata), name);
    return {};
  }

  @GrpcMethod(SERVICE, 'listBlacklists')
  listBlacklists(request: proto.ListBlacklistsRequest, metadata: Metadata): Promise<proto.ListBlacklistsResponse> {
    return this.control.listings.list(callerOf(metadata), request);
  }

  @GrpcMethod(SERVICE, 'setBlacklisted')
  async setBlacklisted(
    request: proto.SetBlacklistedRequest,
    metadata: Metadata,
  ): Promise<proto.SetBlacklistedResponse> {
    await this.control.listings.setBlacklisted(callerOf(metadata), request);
    return {};
  }

  @GrpcMethod(SERVICE, 'listPools')
  async listPools(): Promise<proto.ListPoolsResponse> {
    return { pools: await this.control.pools.list() };
  }

  @GrpcMethod(SERVICE, 'getPool')
  async getPool({ name }: proto.GetPoolRequest): Promise<proto.GetPoolResponse> {
    return { pool: await this.control.pools.get(name) };
  }

  @GrpcMethod(SERVICE, 'updatePool')
  async updatePool({ name, patch }: proto.UpdatePoolRequest, metadata: Metadata): Promise<proto.UpdatePoolResponse> {
    return { pool: await this.control.pools.update(callerOf(metadata), name, patch) };
  }

  @GrpcMethod(SERVICE, 'getUser')
  async getUser({ name }: proto.GetUserRequest, metadata: Metadata): Promise<proto.GetUserResponse> {
    return { user: await this.control.users.get(callerOf(metadata), name) };
  }

  @GrpcMethod(SERVICE, 'updateUser')
  async updateUser(request: proto.UpdateUserRequest, metadata: Metadata): Promise<proto.UpdateUserResponse> {
    return { user: await this.control.users.update(callerOf(metadata), request) };
  }
}
