import type { Metadata, sendUnaryData, ServerReadableStream, ServerWritableStream } from '@grpc/grpc-js';
import { Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import type { Observable } from 'rxjs';
import { Control } from '@gridloom/control';
import { GridloomError } from '@gridloom/errors';
import type * as proto from '@gridloom/proto';
import { freeMemory } from '@gridloom/proto';
import { callerOf, GrpcController, instanceOf, respondWith } from '@gridloom/service';

@GrpcController()
export class BlobController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @GrpcStreamCall('BlobService', 'putBlob')
  async putBlob(
    call: ServerReadableStream<proto.PutBlobRequest, proto.PutBlobResponse>,
    respond: sendUnaryData<proto.PutBlobResponse>,
  ): Promise<void> {
    async function* pieces(): AsyncGenerator<Buffer> {
      try {
        for await (const request of call.iterator({ destroyOnReturn: false }))
          yield (request as proto.PutBlobRequest).data;
      } catch (error) {
        if (!call.cancelled) throw error;
      }
      if (call.cancelled) throw new GridloomError('unreachable', 'the upload was cancelled');
    }
    respond(null, { hash: await this.control.blobs.put(callerOf(call.metadata), pieces()) });
  }

  @GrpcMethod('BlobService', 'getBlob')
  async getBlob(
    request: proto.GetBlobRequest,
    metadata: Metadata,
    call: ServerWritableStream<unknown, proto.GetBlobResponse>,
  ): Promise<Observable<never>> {
    const { bytes, chunks } = await this.control.blobs.open(callerOf(metadata), request, instanceOf(metadata));
    return respondWith(call, async function* () {
      for await (const data of chunks) yield { data, totalBytes: bytes };
    });
  }

  @GrpcMethod('BlobService', 'hasBlob')
  async hasBlob({ hash }: proto.HasBlobRequest, metadata: Metadata): Promise<proto.HasBlobResponse> {
    const [stored = false] = await this.control.blobs.has(callerOf(metadata), [hash]);
    return { stored };
  }

  @GrpcMethod('BlobService', 'putBlobs')
  async putBlobs({ blobs }: proto.PutBlobsRequest, metadata: Metadata): Promise<proto.PutBlobsResponse> {
    const hashes = await this.control.blobs.putAll(callerOf(metadata), blobs);
    freeMemory(blobs[0]?.buffer);
    return { hashes };
  }

  @GrpcMethod('BlobService', 'getBlobs')
  async getBlobs({ hashes }: proto.GetBlobsRequest, metadata: Metadata): Promise<proto.GetBlobsResponse> {
    return { blobs: await this.control.blobs.readFirst(callerOf(metadata), hashes, instanceOf(metadata)) };
  }

  @GrpcMethod('BlobService', 'hasBlobs')
  async hasBlobs({ hashes }: proto.HasBlobsRequest, metadata: Metadata): Promise<proto.HasBlobsResponse> {
    return { stored: await this.control.blobs.has(callerOf(metadata), hashes) };
  }
}
