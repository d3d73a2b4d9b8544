import type { Metadata, ServerDuplexStream, ServerUnaryCall } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import { checkEngineName, checkPoolName } from '@gridloom/admission';
import { Control } from '@gridloom/control';
import type {
  LoginRequest,
  LoginResponse,
  ReadResultsRequest,
  ReadResultsResponse,
  ReadStateRequest,
  ReadStateResponse,
  WorkRequest,
  WorkResponse,
} from '@gridloom/proto';
import { GrpcController, instanceOf } from '@gridloom/service';
import { EngineGateway } from './engine-gateway.ts';

@GrpcController()
export class EngineController {
  constructor(
    @Inject(EngineGateway) private readonly gateway: EngineGateway,
    @Inject(Control) private readonly control: Control,
  ) {}

  /** For old engines it names itself by the call's authority, which a proxy may have changed. */
  @GrpcMethod('LoginService', 'login')
  login({ name, pool }: LoginRequest, _metadata: Metadata, call: ServerUnaryCall<unknown, unknown>): LoginResponse {
    checkEngineName(name);
    checkPoolName(pool);
    return { brokers: [call.getHost()], here: true };
  }

  @GrpcMethod('EngineService', 'readState')
  readState(request: ReadStateRequest, metadata: Metadata): Promise<ReadStateResponse> {
    return this.control.state.read(instanceOf(metadata), request);
  }

  @GrpcMethod('EngineService', 'readResults')
  readResults(request: ReadResultsRequest, metadata: Metadata): Promise<ReadResultsResponse> {
    return this.control.references.read(instanceOf(metadata), request);
  }

  @GrpcStreamCall('EngineService', 'work')
  work(call: ServerDuplexStream<WorkRequest, WorkResponse>): Promise<void> {
    return this.gateway.serve(call);
  }
}
