/** gRPC calls a request that does not decode an internal error. It is the caller's, and is answered as such. */
import { ServerInterceptingCall, type ServerInterceptor, type ServiceDefinition, status } from '@grpc/grpc-js';
import { messageOf } from '@gridloom/errors';

class Malformed {
  constructor(readonly cause: string) {}
}

export function markingMalformed(service: ServiceDefinition): ServiceDefinition {
  const methods = Object.entries(service).map(([name, method]) => {
    const requestDeserialize = (bytes: Buffer): unknown => {
      try {
        return method.requestDeserialize(bytes);
      } catch (error) {
        return new Malformed(messageOf(error));
      }
    };
    return [name, { ...method, requestDeserialize }] as const;
  });
  return Object.fromEntries(methods);
}

export const refuseMalformed: ServerInterceptor = (_method, call) =>
  new ServerInterceptingCall(call, {
    start: (proceed) =>
      proceed({
        onReceiveMessage(message: unknown, next) {
          if (!(message instanceof Malformed)) return next(message);
          call.sendStatus({ code: status.INVALID_ARGUMENT, details: `the request does not decode: ${message.cause}` });
        },
      }),
  });
