import type { Metadata, ServerUnaryCall } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { checkEngineName, checkPoolName } from '@gridloom/admission';
import type { LoginRequest, LoginResponse } from '@gridloom/proto';
import { GrpcController } from '@gridloom/service';
import { brokersForLogin, Database } from '@gridloom/store';
import { BrokerAddresses } from './broker-addresses.ts';

@GrpcController()
export class LoginController {
  constructor(
    @Inject(Database) private readonly db: Database,
    @Inject(BrokerAddresses) private readonly addresses: BrokerAddresses,
  ) {}

  @GrpcMethod('LoginService', 'login')
  async login(
    { name, pool }: LoginRequest,
    metadata: Metadata,
    call: ServerUnaryCall<unknown, unknown>,
  ): Promise<LoginResponse> {
    checkEngineName(name);
    checkPoolName(pool);
    const isForwarded = metadata.get('x-forwarded-for').length > 0;
    const brokers = this.addresses.seenFrom(call.getHost(), isForwarded, await brokersForLogin(this.db));
    return { brokers: [...new Set(brokers)], here: false };
  }
}
