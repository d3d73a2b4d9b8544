import type { Metadata, ServerDuplexStream, ServerUnaryCall } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import { checkEngineName, checkPoolName } from '@gridloom/admission';
import type { LoginRequest, LoginResponse, WorkRequest, WorkResponse } from '@gridloom/proto';
import { GrpcController } from '@gridloom/service';
import { EngineGateway } from './engine-gateway.ts';

@GrpcController()
export class EngineController {
  constructor(@Inject(EngineGateway) private readonly gateway: EngineGateway) {}

  /** It names itself as the engine did, since that address works through whatever lies between them. */
  @GrpcMethod('LoginService', 'login')
  login({ name, pool }: LoginRequest, _metadata: Metadata, call: ServerUnaryCall<unknown, unknown>): LoginResponse {
    checkEngineName(name);
    checkPoolName(pool);
    return { brokers: [call.getHost()] };
  }

  @GrpcStreamCall('EngineService', 'work')
  work(call: ServerDuplexStream<WorkRequest, WorkResponse>): Promise<void> {
    return this.gateway.serve(call);
  }
}
