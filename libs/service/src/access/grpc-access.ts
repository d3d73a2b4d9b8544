import { ServerInterceptingCall, type ServerInterceptor, status } from '@grpc/grpc-js';
import { type Access, requireAccess } from '@gridloom/control';
import { GRPC_STATUS } from '@gridloom/rpc';
import type { Log } from '@gridloom/telemetry';
import { publicError } from '../errors.ts';
import { CALLER_KEY } from '../grpc-controller.ts';
import type { Authenticator } from './authenticator.ts';

const HEALTH = '/grpc.health.v1.Health/';

const METHODS: Record<Exclude<Access, 'admins'>, RegExp> = {
  submitters:
    /\/(RequireFeatures|OpenSession|SubmitTasks|SubmitBatches|CloseSession|CancelSession|CancelTasks|WithdrawTasks|UpdateSession|DeleteSession|SetBlacklisted|UpdateUser|UpdateState|MigrateTasks|RetryTasks|SkipTasks|PushLibrary|RemoveLibrary)$/,
  readers:
    /\/(Explain|GetSession|WatchSession|ListSessions|ListTasks|StreamResults|ListLogs|ListEngines|ListBlacklists|ListPools|GetPool|GetUser|ListLibraries|ListEngineCommands)$/,
  engines: /\/(Login|Work|ReadState|ReadResults)$/,
  uploaders: /\/(PutBlobs?|HasBlobs?)$/,
  all: /\/(GetBlobs?|ListOutputs|ServerReflectionInfo)$/,
};

/** A method that is not named above is for admins, so forgetting one opens nothing. */
function accessOf(path: string): Access {
  return (Object.keys(METHODS) as (keyof typeof METHODS)[]).find((access) => METHODS[access].test(path)) ?? 'admins';
}

/** It stands before every method, and ends a stream when its token ends. */
export function accessInterceptor(authenticator: Authenticator, log: Log): ServerInterceptor {
  return ({ path, requestStream, responseStream }, call) => {
    let release: (() => void) | undefined;
    let over = false;
    const refuse = (error: unknown): void => {
      const { code, message } = publicError(error, log);
      call.sendStatus({ code: GRPC_STATUS[code], details: message });
    };
    return new ServerInterceptingCall(call, {
      start: (proceed) =>
        proceed({
          onReceiveMetadata(metadata, next) {
            if (path.startsWith(HEALTH)) return next(metadata);
            const admit = async (): Promise<void> => {
              const grant = await authenticator.authenticate(metadata.get('authorization')[0]?.toString());
              requireAccess(grant.principal, accessOf(path));
              if (over) return;
              if (requestStream || responseStream) {
                const end = (): void =>
                  call.sendStatus({ code: status.UNAUTHENTICATED, details: 'the token has expired or was revoked' });
                release = authenticator.holdStream(grant, end);
              }
              metadata.set(CALLER_KEY, Buffer.from(JSON.stringify(grant.principal)));
              next(metadata);
            };
            admit().catch(refuse);
          },
          // This comes at the end of every call, however it ends.
          onCancel() {
            over = true;
            release?.();
            release = undefined;
          },
        }),
    });
  };
}
