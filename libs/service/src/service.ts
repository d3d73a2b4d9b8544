import 'reflect-metadata';
import type { Server as HttpsServer } from 'node:https';
import { networkInterfaces } from 'node:os';
import { type ServiceDefinition, setLogger } from '@grpc/grpc-js';
import { type LoggerService, Module, type Provider, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter, type NestExpressApplication } from '@nestjs/platform-express';
import type { Registry } from 'prom-client';
import { messageOf } from '@gridloom/errors';
import type { Tls } from '@gridloom/rpc';
import {
  formatAddress,
  listen,
  type Log,
  type LogLevel,
  probeHandler,
  type Readiness,
  registerExpiry,
} from '@gridloom/telemetry';
import { type AccessConfig, Authenticator } from './access/authenticator.ts';
import { Certificate } from './certificate.ts';
import { LOG } from './grpc-controller.ts';
import { GrpcTransport } from './grpc-transport.ts';
import type { StoreConfig } from './stores.ts';

export interface ServiceConfig extends StoreConfig {
  host: string;
  grpcPort: number;
  httpPort: number;
  access: AccessConfig;
  /** With an authority, gRPC clients must show a certificate that it signed. */
  tls: Tls | undefined;
  descriptorsFile: string;
  logLevel: LogLevel;
}

export interface RunningService {
  grpcPort: number;
  httpPort: number;
  readiness: Readiness;
  stop(): Promise<void>;
}

export interface ServiceParts {
  log: Log;
  registry: Registry;
  authenticator: Authenticator;
  readiness: Readiness;
  controllers: Type[];
  providers: Provider[];
  grpcServices: Record<string, ServiceDefinition>;
  /** Sets up whatever the service has on HTTP besides its probes. */
  configureHttp?: (app: NestExpressApplication) => void;
}

const HEALTH_PERIOD_MS = 5000;

@Module({})
class ServiceModule {}

/** Nest says at length what it has wired up, and repeats the errors that are thrown to its caller. */
function nestLogger(log: Log): LoggerService {
  const debug = (message: unknown): void => log.debug(messageOf(message));
  return { log: debug, debug, verbose: debug, error: debug, warn: debug };
}

/** The HOST:PORT that others should dial, given a HOST, a HOST:PORT, or an address that means every interface. */
export function advertisedAddress(given: string, port: number): string {
  if (/^(\[.*\]|[^:]+):\d+$/.test(given)) return given;
  if (given !== '0.0.0.0' && given !== '::') return formatAddress(given, port);
  const outer = Object.values(networkInterfaces()).flatMap((list) => list?.filter(({ internal }) => !internal) ?? []);
  const external =
    outer.find(({ family }) => family === 'IPv4') ?? outer.find(({ scopeid }) => given === '::' && scopeid === 0);
  return formatAddress(external?.address ?? '127.0.0.1', port);
}

/** Listens on both ports. gRPC's health service says NOT_SERVING until `readiness` first passes. */
export async function serve(config: ServiceConfig, parts: ServiceParts): Promise<RunningService> {
  const { log, authenticator } = parts;
  const certificate = config.tls && new Certificate(config.tls, log);
  if (certificate) registerExpiry(parts.registry, () => certificate.expiryMs);
  const readiness: Readiness = async () =>
    certificate && certificate.expiryMs < Date.now() ? 'its certificate has expired' : parts.readiness();
  if (config.access.noAuthentication) log.warn('there is no authentication: whoever can connect can run any code');
  setLogger({ error: (message: unknown) => log.debug(messageOf(message)) });

  const providers = [
    { provide: LOG, useValue: log },
    { provide: Authenticator, useValue: authenticator },
    ...parts.providers,
  ];
  // A port that has nothing but probes stays plain, so that kubelets and Prometheus need no certificates.
  const httpsOptions = parts.configureHttp && certificate?.context;
  const app = await NestFactory.create<NestExpressApplication>(
    { module: ServiceModule, controllers: parts.controllers, providers },
    new ExpressAdapter(),
    { logger: nestLogger(log), abortOnError: false, bodyParser: false, forceCloseConnections: true, httpsOptions },
  );
  if (httpsOptions)
    certificate.on('renewed', () => (app.getHttpServer() as HttpsServer).setSecureContext(certificate.context));
  app.disable('x-powered-by');
  app.use(probeHandler(parts.registry, readiness));
  parts.configureHttp?.(app);

  const { host, descriptorsFile } = config;
  const services = parts.grpcServices;
  const transport = new GrpcTransport({
    host,
    port: config.grpcPort,
    services,
    descriptorsFile,
    certificate,
    authenticator,
    log,
  });
  app.connectMicroservice({ strategy: transport });
  await app.init();
  const httpPort = await listen(app.getHttpServer(), host, config.httpPort);
  await app.startAllMicroservices();

  let healthTimer: NodeJS.Timeout | undefined;
  const refreshHealth = async (): Promise<void> => {
    const ready = (await readiness()) === undefined;
    transport.health.setStatus('', ready ? 'SERVING' : 'NOT_SERVING');
    healthTimer = setTimeout(() => void refreshHealth(), ready ? HEALTH_PERIOD_MS : 100).unref();
  };
  void refreshHealth();

  return {
    grpcPort: transport.port,
    httpPort,
    readiness,
    async stop() {
      clearTimeout(healthTimer);
      transport.health.setStatus('', 'NOT_SERVING');
      await app.close();
    },
  };
}
