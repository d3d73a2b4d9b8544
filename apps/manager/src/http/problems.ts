import { STATUS_CODES } from 'node:http';
import { type ArgumentsHost, Catch, type ExceptionFilter, HttpException } from '@nestjs/common';
import type { Response } from 'express';
import { type ErrorCode, messageOf } from '@gridloom/errors';
import { publicError } from '@gridloom/service';
import type { Log } from '@gridloom/telemetry';

const HTTP_STATUS: Record<ErrorCode, number> = {
  invalid: 400,
  unauthenticated: 401,
  forbidden: 403,
  'rate-limited': 429,
  'not-found': 404,
  conflict: 409,
  'task-failed': 409,
  unreachable: 503,
  internal: 500,
};

/** The status of a refusal by Nest or Express: an unknown route, or a body that is malformed or too large. */
function clientStatus(error: unknown): number | undefined {
  if (error instanceof HttpException) return error.getStatus();
  const status = error instanceof Error && 'status' in error ? Number(error.status) : NaN;
  return status >= 400 && status < 500 ? status : undefined;
}

/** Answers with an RFC 9457 problem. */
export function sendProblem(response: Response, error: unknown, log: Log): void {
  let status = clientStatus(error);
  let detail = status === 413 ? 'the body is over the limit of 16 MiB' : messageOf(error);
  if (status === undefined) {
    const known = publicError(error, log);
    [status, detail] = [HTTP_STATUS[known.code], known.message];
  }
  if (status === 429) response.setHeader('retry-after', '1');
  if (status === 401) response.setHeader('www-authenticate', 'Bearer');
  response.status(status).type('application/problem+json');
  response.json({ type: 'about:blank', title: STATUS_CODES[status], status, detail });
}

@Catch()
export class ProblemFilter implements ExceptionFilter {
  constructor(private readonly log: Log) {}

  catch(exception: unknown, host: ArgumentsHost): void {
    sendProblem(host.switchToHttp().getResponse<Response>(), exception, this.log);
  }
}
