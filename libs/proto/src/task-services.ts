/**
 * The services that carry tasks and results, with one writer for all their batches. The generated codecs grow a new one
 * for each message, by doublings, and then copy it twice.
 */
import { BinaryWriter } from '@bufbuild/protobuf/wire';
import { EngineServiceService, WorkRequest, WorkResponse } from './generated/gridloom/v1/engine.ts';
import {
  SessionServiceService,
  StreamResultsResponse,
  SubmitBatchesRequest,
  SubmitTasksRequest,
} from './generated/gridloom/v1/session.ts';

let spare: BinaryWriter | undefined;

function serializer<Message>(type: { encode(message: Message, writer: BinaryWriter): BinaryWriter }) {
  return (message: Message): Buffer => {
    // One that fails half way is not used again.
    const writer = spare ?? new BinaryWriter();
    spare = undefined;
    const bytes = type.encode(message, writer).finish();
    spare = writer;
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  };
}

export const ENGINE_SERVICE = {
  ...EngineServiceService,
  work: {
    ...EngineServiceService.work,
    requestSerialize: serializer(WorkRequest),
    responseSerialize: serializer(WorkResponse),
  },
};

export const SESSION_SERVICE = {
  ...SessionServiceService,
  submitTasks: { ...SessionServiceService.submitTasks, requestSerialize: serializer(SubmitTasksRequest) },
  submitBatches: { ...SessionServiceService.submitBatches, requestSerialize: serializer(SubmitBatchesRequest) },
  streamResults: { ...SessionServiceService.streamResults, responseSerialize: serializer(StreamResultsResponse) },
};
