import {
  type GrpcObject,
  loadPackageDefinition,
  Server,
  ServerCredentials,
  type ServiceDefinition,
} from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import { ServerGrpc } from '@nestjs/microservices';
import { HealthImplementation } from 'grpc-health-check';
import { TRANSPORT_OPTIONS } from '@gridloom/rpc';
import { formatAddress, listenError, type Log } from '@gridloom/telemetry';
import type { Authenticator } from './access/authenticator.ts';
import { accessInterceptor } from './access/grpc-access.ts';
import { type Certificate, RenewingCredentials } from './certificate.ts';
import { markingMalformed, refuseMalformed } from './malformed.ts';
import { addReflection } from './reflection.ts';

const PACKAGE = 'gridloom.v1';
/** Calls in progress get this long at a shutdown. Streams never end by themselves; their clients resume elsewhere. */
const GRACE_MS = 300;

export interface TransportOptions {
  host: string;
  port: number;
  /** By their names in the package. */
  services: Record<string, ServiceDefinition>;
  descriptorsFile: string;
  certificate: Certificate | undefined;
  authenticator: Authenticator;
  log: Log;
}

/** Nest's gRPC transport, with generated codecs, authentication, health, reflection, and a port that may be 0. */
export class GrpcTransport extends ServerGrpc {
  port = 0;
  readonly health = new HealthImplementation({ '': 'NOT_SERVING' });

  constructor(private readonly config: TransportOptions) {
    // Nest insists on loading some loader of .proto files, though `loadProto` here needs none.
    super({ package: PACKAGE, protoLoader: 'node:path', gracefulShutdown: true, gracePeriod: GRACE_MS });
  }

  override loadProto(): GrpcObject {
    const services = Object.entries(this.config.services).map(([name, service]) => [
      `${PACKAGE}.${name}`,
      markingMalformed(service),
    ]);
    return loadPackageDefinition(Object.fromEntries(services) as PackageDefinition);
  }

  override async createClient(): Promise<Server> {
    const { host, port, descriptorsFile, services, authenticator, log, certificate } = this.config;
    const server = new Server({
      ...TRANSPORT_OPTIONS,
      interceptors: [accessInterceptor(authenticator, log), refuseMalformed],
    });
    this.health.addToServer(server);

    const names = Object.keys(services).map((name) => `${PACKAGE}.${name}`);
    addReflection(server, descriptorsFile, names);

    const credentials = certificate ? new RenewingCredentials(certificate) : ServerCredentials.createInsecure();
    this.port = await new Promise((resolve, reject) => {
      server.bindAsync(formatAddress(host, port), credentials, (error, bound) => {
        if (error) reject(listenError(host, port, error));
        else resolve(bound);
      });
    });
    return server;
  }

  /** Nest would leave a method that has no handler unimplemented, without a word. */
  override async createService(service: { service: ServiceDefinition }, name: string): Promise<object> {
    const handlers = await super.createService(service, name);
    const missing = Object.keys(service.service).find((method) => !(method in handlers));
    if (missing !== undefined) throw new Error(`${name}.${missing} has no handler`);
    return handlers;
  }
}
