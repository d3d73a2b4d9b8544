import { Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { checkEngineName, checkPoolName } from '@gridloom/admission';
import type { LoginRequest, LoginResponse } from '@gridloom/proto';
import { GrpcController } from '@gridloom/service';
import { brokersForLogin, Database } from '@gridloom/store';

@GrpcController()
export class LoginController {
  constructor(@Inject(Database) private readonly db: Database) {}

  @GrpcMethod('LoginService', 'login')
  async login({ name, pool }: LoginRequest): Promise<LoginResponse> {
    checkEngineName(name);
    checkPoolName(pool);
    return { brokers: await brokersForLogin(this.db) };
  }
}
