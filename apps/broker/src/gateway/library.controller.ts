import type { Metadata } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { Control } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { callerOf, GrpcController } from '@gridloom/service';

const SERVICE = 'LibraryService';

@GrpcController()
export class LibraryController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @GrpcMethod(SERVICE, 'pushLibrary')
  async pushLibrary(request: proto.PushLibraryRequest, metadata: Metadata): Promise<proto.PushLibraryResponse> {
    return { library: await this.control.libraries.push(callerOf(metadata), request) };
  }

  @GrpcMethod(SERVICE, 'listLibraries')
  listLibraries(request: proto.ListLibrariesRequest): Promise<proto.ListLibrariesResponse> {
    return this.control.libraries.list(request);
  }

  @GrpcMethod(SERVICE, 'removeLibrary')
  async removeLibrary(request: proto.RemoveLibraryRequest, metadata: Metadata): Promise<proto.RemoveLibraryResponse> {
    await this.control.libraries.remove(callerOf(metadata), request);
    return {};
  }
}
