/** The dashboard's files and its sign-in, which are all that the manager serves with no token besides its probes. */
import type { ServerResponse } from 'node:http';
import type { NestExpressApplication } from '@nestjs/platform-express';
import type { Request, Response } from 'express';
import type { Control } from '@gridloom/control';
import { GridloomError } from '@gridloom/errors';
import { Bucket } from '@gridloom/service';
import type { Log } from '@gridloom/telemetry';
import { sendProblem } from './problems.ts';

const SIGN_INS_PER_SECOND = 20;
const HEADERS = {
  // The charts bring their own style elements.
  'content-security-policy':
    "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
};

export function serveDashboard(app: NestExpressApplication, folder: string, control: Control, log: Log): void {
  const setHeaders = (response: ServerResponse): void => void response.setHeaders(new Map(Object.entries(HEADERS)));
  app.useStaticAssets(folder, { setHeaders, redirect: false });

  const tries = new Bucket(SIGN_INS_PER_SECOND);
  const signIn = async ({ headers }: Request): Promise<string> => {
    if (!tries.take()) throw new GridloomError('rate-limited', 'too many sign-ins are being tried');
    return control.tokens.signIn(headers.authorization?.replace(/^Bearer /, '') ?? '');
  };
  app
    .getHttpAdapter()
    .getInstance()
    .post('/sign-in', (request: Request, response: Response) => {
      signIn(request).then(
        (token) => response.set('cache-control', 'no-store').json({ token }),
        (error: unknown) => sendProblem(response, error, log),
      );
    });
}
