import { once } from 'node:events';
import type { Metadata, ServerDuplexStream, ServerWritableStream } from '@grpc/grpc-js';
import { applyDecorators, Catch, Controller, Inject, type RpcExceptionFilter, UseFilters } from '@nestjs/common';
import { EMPTY, type Observable, throwError } from 'rxjs';
import type { Principal } from '@gridloom/control';
import { INSTANCE_KEY } from '@gridloom/proto';
import { GRPC_STATUS } from '@gridloom/rpc';
import type { Log } from '@gridloom/telemetry';
import { publicError } from './errors.ts';

export const LOG = Symbol('log');

/** The server sets this key on every call that it lets in, over whatever the client sent. */
export const CALLER_KEY = 'gridloom-caller-bin';

@Catch()
class GrpcErrorFilter implements RpcExceptionFilter {
  constructor(@Inject(LOG) private readonly log: Log) {}

  catch(exception: unknown): Observable<never> {
    const { code, message } = publicError(exception, this.log);
    return throwError(() => ({ code: GRPC_STATUS[code], details: message }));
  }
}

export function GrpcController(): ClassDecorator {
  return applyDecorators(Controller(), UseFilters(GrpcErrorFilter));
}

export function callerOf(metadata: Metadata): Principal {
  return JSON.parse(String(metadata.get(CALLER_KEY)[0])) as Principal;
}

/** What an engine says of itself. */
export function instanceOf(metadata: Metadata): string {
  return String(metadata.get(INSTANCE_KEY)[0] ?? '');
}

/**
 * Answers a server stream, asking for each response only when the client has room for it.
 * An Observable cannot be held back like that, so the one that Nest gets only says that the stream is over.
 */
export async function respondWith<Response>(
  call: ServerWritableStream<unknown, Response>,
  responses: (gone: AbortSignal) => AsyncIterable<Response>,
): Promise<Observable<never>> {
  const gone = new AbortController();
  call.once('cancelled', () => gone.abort());
  if (call.cancelled) return EMPTY;
  try {
    for await (const response of responses(gone.signal)) {
      if (gone.signal.aborted) break;
      if (!call.write(response)) await once(call, 'drain', { signal: gone.signal });
    }
  } catch (error) {
    if (!gone.signal.aborted) throw error;
  }
  return EMPTY;
}

/** Answers each request of a stream in turn, and reads on only when the client has room. A refusal ends the stream. */
export async function answerEach<Request, Response>(
  call: ServerDuplexStream<Request, Response>,
  log: Log,
  answer: (request: Request) => Promise<Response>,
): Promise<void> {
  const gone = new AbortController();
  call.once('cancelled', () => gone.abort());
  try {
    for await (const request of call.iterator({ destroyOnReturn: false }))
      if (!call.write(await answer(request as Request))) await once(call, 'drain', { signal: gone.signal });
    call.end();
  } catch (error) {
    if (call.cancelled) return;
    const { code, message } = publicError(error, log);
    call.emit('error', { code: GRPC_STATUS[code], details: message });
  }
}
