import { type ServiceError, status } from '@grpc/grpc-js';
import { type ErrorCode, GridloomError } from '@gridloom/errors';

export const GRPC_STATUS: Record<ErrorCode, status> = {
  invalid: status.INVALID_ARGUMENT,
  unauthenticated: status.UNAUTHENTICATED,
  forbidden: status.PERMISSION_DENIED,
  'rate-limited': status.RESOURCE_EXHAUSTED,
  'not-found': status.NOT_FOUND,
  conflict: status.FAILED_PRECONDITION,
  unreachable: status.UNAVAILABLE,
  'task-failed': status.ABORTED,
  internal: status.INTERNAL,
};

const ERROR_CODES: Partial<Record<status, ErrorCode>> = {
  [status.INVALID_ARGUMENT]: 'invalid',
  [status.RESOURCE_EXHAUSTED]: 'rate-limited',
  [status.PERMISSION_DENIED]: 'forbidden',
  [status.UNAUTHENTICATED]: 'unauthenticated',
  [status.NOT_FOUND]: 'not-found',
  [status.FAILED_PRECONDITION]: 'conflict',
  [status.ALREADY_EXISTS]: 'conflict',
  [status.UNAVAILABLE]: 'unreachable',
  [status.DEADLINE_EXCEEDED]: 'unreachable',
  // The caller's own cancellations are told apart before this; any other comes from a server that is going down.
  [status.CANCELLED]: 'unreachable',
};

/** How grpc-js reports a stream that the transport broke. */
const BROKEN_STREAM = /RST_STREAM|Write error|ECONNRESET|Failed to start HTTP\/2/;

export function isServiceError(error: unknown): error is ServiceError {
  return error instanceof Error && 'details' in error && 'code' in error;
}

export function fromServiceError({ code, details }: ServiceError, address: string): GridloomError {
  if (code === status.UNIMPLEMENTED) {
    return new GridloomError('conflict', `${address} is not a Gridloom broker of this version: ${details}`);
  }
  if (details.includes('HTTP status code 413')) {
    const remedy = "lift its limit on bodies, as with nginx's client_max_body_size 0";
    return new GridloomError('invalid', `a proxy at ${address} refused a call as too large (413); ${remedy}`);
  }
  if (code === status.RESOURCE_EXHAUSTED && details.includes('larger than max'))
    return new GridloomError('invalid', details);
  const errorCode = code === status.INTERNAL && BROKEN_STREAM.test(details) ? 'unreachable' : ERROR_CODES[code];
  if (errorCode !== 'unreachable') return new GridloomError(errorCode ?? 'internal', details);
  const cause = /ECONNREFUSED/.test(details) ? 'connection refused' : details.replace(/\.? Resolution note:.*/s, '');
  return new GridloomError('unreachable', `no grid reached at ${address}: ${cause}`);
}
