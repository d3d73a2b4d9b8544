/** gRPC's reflection. Setting it up would take a tenth of a service's start, so that waits for its first call. */
import { readFileSync } from 'node:fs';
import { BinaryReader } from '@bufbuild/protobuf/wire';
import type { handleBidiStreamingCall, MethodDefinition, Server, ServerDuplexStream } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';

const METHOD = 'ServerReflectionInfo';
const PATHS = ['v1', 'v1alpha'].map((version) => `/grpc.reflection.${version}.ServerReflection/${METHOD}`);

type Method = MethodDefinition<unknown, unknown> & { handle: handleBidiStreamingCall<unknown, unknown> };

/** The files of the descriptor set that `buf` wrote. Those that proto-loader would make are refused by strict tools. */
function reflectedFiles(path: string): PackageDefinition {
  const fileDescriptorProtos: Buffer[] = [];
  for (const reader = new BinaryReader(readFileSync(path)); reader.pos < reader.len;) {
    reader.tag();
    fileDescriptorProtos.push(Buffer.from(reader.bytes()));
  }
  return { all: { format: 'Protocol Buffer 3 EnumDescriptorProto', type: {}, fileDescriptorProtos } };
}

/** By path. */
function loadMethods(descriptorsFile: string, services: string[]): Map<string, Method> {
  const methods = new Map<string, Method>();
  new ReflectionService(reflectedFiles(descriptorsFile), { services }).addToServer({
    addService(definitions, handlers) {
      const method = { ...definitions[METHOD], handle: handlers[METHOD] } as Method;
      methods.set(method.path, method);
    },
  });
  return methods;
}

export function addReflection(server: Server, descriptorsFile: string, services: string[]): void {
  let methods: Map<string, Method> | undefined;
  for (const path of PATHS) {
    const method = (): Method => (methods ??= loadMethods(descriptorsFile, services)).get(path) as Method;
    server.register(
      path,
      (call: ServerDuplexStream<unknown, unknown>) => method().handle(call),
      (response: unknown) => method().responseSerialize(response),
      (request) => method().requestDeserialize(request),
      'bidi',
    );
  }
}
