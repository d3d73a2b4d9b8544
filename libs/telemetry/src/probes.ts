import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Registry } from 'prom-client';
import { codeOf, GridloomError, messageOf } from '@gridloom/errors';

/** Gives the reason why the service cannot work now, or undefined if it can. */
export type Readiness = () => Promise<string | undefined>;

type Handler = (request: IncomingMessage, response: ServerResponse, next: () => void) => void;

/** Serves /healthz, /readyz and /metrics, which need no token. */
export function probeHandler(registry: Registry, readiness: Readiness): Handler {
  const answers = new Map<string, () => Promise<[status: number, body: string]>>([
    ['/healthz', () => Promise.resolve([200, 'ok\n'])],
    ['/metrics', async () => [200, await registry.metrics()]],
    ['/readyz', () => readiness().then((reason) => (reason === undefined ? [200, 'ok\n'] : [503, `${reason}\n`]))],
  ]);
  return (request, response, next) => {
    const path = request.url?.split('?', 1)[0] ?? '';
    const answer = request.method === 'GET' || request.method === 'HEAD' ? answers.get(path) : undefined;
    if (!answer) return next();
    const type = path === '/metrics' ? registry.contentType : 'text/plain; charset=utf-8';
    answer().then(
      ([status, body]) => response.writeHead(status, { 'content-type': type }).end(body),
      () => response.writeHead(503).end(),
    );
  };
}

/** A server with nothing but the probes. */
export function probeServer(registry: Registry, readiness: Readiness): Server {
  const probes = probeHandler(registry, readiness);
  return createServer((request, response) => probes(request, response, () => response.writeHead(404).end()));
}

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function listenError(host: string, port: number, cause: unknown): GridloomError {
  const taken = codeOf(cause) === 'EADDRINUSE' || messageOf(cause).includes('EADDRINUSE');
  const reason = taken ? 'the port is already in use' : messageOf(cause);
  return new GridloomError('conflict', `cannot listen on ${formatAddress(host, port)}: ${reason}`);
}

/** Returns the port, which the system picks if `port` is 0. */
export function listen(server: Server, host: string, port: number): Promise<number> {
  return new Promise((resolve, reject) => {
    server.once('error', (error) => reject(listenError(host, port, error)));
    server.listen(port, host, () => resolve((server.address() as AddressInfo).port));
  });
}
