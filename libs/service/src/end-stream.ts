import type { ServerDuplexStream, StatusObject } from '@grpc/grpc-js';

/**
 * Ends a stream that is being read. An error makes the reader destroy the stream, and if a response is then still on its
 * way the status is never sent, so that the client hears nothing more. It therefore follows a response that says nothing.
 */
export function endStream<Response>(
  call: ServerDuplexStream<unknown, Response>,
  nothing: Response,
  status: Pick<StatusObject, 'code' | 'details'>,
): void {
  const fail = (): void => void call.emit('error', status);
  if (call.writableLength === 0 || !call.writable) fail();
  else call.write(nothing, fail);
}
