/** Plain gRPC from the `.proto` files, with none of the SDK. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ROOT } from '@gridloom/harness';

export const PROTO = join(ROOT, 'libs/proto');
export const PROTO_FILES = readdirSync(join(PROTO, 'gridloom/v1')).map((name) => `gridloom/v1/${name}`);

export const { v1 } = grpc.loadPackageDefinition(
  loadSync(PROTO_FILES, { includeDirs: [PROTO], longs: Number, enums: String, defaults: true }),
).gridloom;

const clients = [];

export function dial(Service, address) {
  clients.push(new Service(address, grpc.credentials.createInsecure()));
  return clients.at(-1);
}

export function hangUp() {
  for (const client of clients.splice(0)) client.close();
}

export function bearing(token) {
  const metadata = new grpc.Metadata();
  if (token) metadata.set('authorization', `Bearer ${token}`);
  return metadata;
}

/** Calls a method of any kind with one request, and gives its first response, if it has one. */
export function callWith(client, method, request, metadata) {
  const { requestStream, responseStream } = client[method];
  return new Promise((resolve, reject) => {
    const answered = (error, response) => (error ? reject(error) : resolve(response));
    const stream = client[method](...(requestStream ? [] : [request]), metadata, ...(responseStream ? [] : [answered]));
    if (responseStream) stream.on('data', resolve).on('error', reject).on('end', resolve);
    if (requestStream) stream.end(request);
  });
}
