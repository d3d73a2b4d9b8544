import { type CanActivate, createParamDecorator, type PipeTransform } from '@nestjs/common';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import type { NextFunction, Request, Response } from 'express';
import type { Counter } from 'prom-client';
import { z } from 'zod';
import { type Access, type Principal, requireAccess } from '@gridloom/control';
import { GridloomError } from '@gridloom/errors';
import { check } from '@gridloom/formats';
import type { Authenticator } from '@gridloom/service';
import type { Log } from '@gridloom/telemetry';
import { ProblemFilter, sendProblem } from './problems.ts';
import { ACCESS_KEY } from './routes.ts';

const PREFIX = '/api/v1';
const BODY_LIMIT = '16mb';

export interface RestParts {
  authenticator: Authenticator;
  log: Log;
  requests: Counter<'code'>;
  version: string;
}

/** The caller of a route. */
export const Caller = createParamDecorator(
  (_data, context) => context.switchToHttp().getResponse<Response>().locals.caller as Principal,
);

/** Checks each parameter that has a schema, with the same messages as a session file gets. */
const validation: PipeTransform = {
  transform(value: unknown, { schema, type }) {
    if (!(schema instanceof z.ZodType)) return value;
    return check(schema, value, type === 'body' ? 'the body, as JSON' : `the ${type}`);
  },
};

/** A route that does not say who may call it is for admins. */
const roles: CanActivate = {
  canActivate(context) {
    if (context.getType() !== 'http') return true;
    const access = Reflect.getMetadata(ACCESS_KEY, context.getHandler()) as Access | undefined;
    requireAccess(context.switchToHttp().getResponse<Response>().locals.caller as Principal, access ?? 'admins');
    return true;
  },
};

export function configureRest(app: NestExpressApplication, { authenticator, log, requests, version }: RestParts): void {
  app.setGlobalPrefix(PREFIX);
  app.useGlobalGuards(roles);
  app.useGlobalPipes(validation);
  app.useGlobalFilters(new ProblemFilter(log));

  const description = new DocumentBuilder()
    .setTitle('Gridloom')
    .setVersion(version)
    .addBearerAuth({ type: 'http', bearerFormat: 'token' });
  let document: object | undefined;
  app
    .getHttpAdapter()
    .getInstance()
    .get(`${PREFIX}/openapi.json`, (_request: Request, response: Response) => {
      document ??= SwaggerModule.createDocument(app, description.addSecurityRequirements('bearer').build());
      response.json(document);
    });

  // It stands before every route and before the body is read, so none can be added without a token being needed.
  app.use((request: Request, response: Response, next: NextFunction) => {
    response.once('finish', () => requests.inc({ code: response.statusCode }));
    authenticator.authenticate(request.headers.authorization).then(
      ({ principal }) => {
        response.locals.caller = principal;
        // One who may change nothing gets no body read.
        if (request.method === 'GET' || principal.role === 'admin' || principal.role === 'user') next();
        else
          sendProblem(response, new GridloomError('forbidden', `the role ${principal.role} may change nothing`), log);
      },
      (error: unknown) => sendProblem(response, error, log),
    );
  });
  // A body is JSON whatever its type says, since `curl -d` calls it a form.
  app.useBodyParser('json', { limit: BODY_LIMIT, type: () => true });
}
