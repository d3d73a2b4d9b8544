/** The gRPC calls that only pass a request on to `Control`, each checked against the protocol by the compiler. */
import type { handleUnaryCall, Metadata } from '@grpc/grpc-js';
import { Inject, type Type } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { Control, type Principal } from '@gridloom/control';
import type * as proto from '@gridloom/proto';
import { callerOf, GrpcController } from '@gridloom/service';

/** A call whose response has no fields need return nothing. */
type Call<In, Out> = (
  control: Control,
  request: In,
  caller: Principal,
) => Promise<keyof Out extends never ? unknown : Out>;
type Calls<Server> = {
  [Name in keyof Server as string extends Name ? never : Name]?: Server[Name] extends handleUnaryCall<
    infer In,
    infer Out
  >
    ? Call<In, Out>
    : never;
};

function controllerOf<Server>(service: string, calls: Calls<Server>): Type {
  @GrpcController()
  class Controller {
    constructor(@Inject(Control) readonly control: Control) {}
  }
  for (const [name, call] of Object.entries(calls as Record<string, Call<unknown, object | undefined>>)) {
    async function value(this: Controller, request: unknown, metadata: Metadata): Promise<unknown> {
      return (await call(this.control, request, callerOf(metadata))) ?? {};
    }
    Object.defineProperty(Controller.prototype, name, { value });
    GrpcMethod(service, name)(Controller.prototype, name, { value });
  }
  return Controller;
}

export const CONTROL_CALLS = [
  controllerOf<proto.SessionServiceServer>('SessionService', {
    requireFeatures: ({ features }, request) => features.require(request.features),
    openSession: async ({ sessions }, request, caller) => ({ session: await sessions.open(caller, request) }),
    getSession: async ({ sessions }, { sessionId }, caller) => ({ session: await sessions.get(caller, sessionId) }),
    listSessions: ({ sessions }, request, caller) => sessions.list(caller, request),
    updateSession: async ({ sessions }, request, caller) => ({ session: await sessions.update(caller, request) }),
    closeSession: ({ sessions }, { sessionId }, caller) => sessions.close(caller, sessionId),
    cancelSession: async ({ sessions }, { sessionId: id }, caller) => ({ session: await sessions.cancel(caller, id) }),
    deleteSession: ({ sessions }, { sessionId }, caller) => sessions.delete(caller, sessionId),
    updateState: ({ state }, request, caller) => state.update(caller, request),
    cancelTasks: ({ tasks }, request, caller) => tasks.cancel(caller, request),
    withdrawTasks: ({ tasks }, request, caller) => tasks.withdraw(caller, request),
    migrateTasks: ({ tasks }, request, caller) => tasks.migrate(caller, request),
    retryTasks: async ({ reruns }, request, caller) => ({ session: await reruns.retry(caller, request) }),
    skipTasks: async ({ reruns }, request, caller) => ({ session: await reruns.skip(caller, request) }),
    listLogs: ({ tasks }, request, caller) => tasks.logs(caller, request),
    listEngineCommands: ({ tasks }, request, caller) => tasks.engineCommands(caller, request),
    explain: ({ explanations }, request, caller) => explanations.explain(caller, request),
  }),
  controllerOf<proto.LibraryServiceServer>('LibraryService', {
    pushLibrary: async ({ libraries }, request, caller) => ({ library: await libraries.push(caller, request) }),
    listLibraries: ({ libraries }, request) => libraries.list(request),
    removeLibrary: ({ libraries }, request, caller) => libraries.remove(caller, request),
  }),
  controllerOf<proto.AdminServiceServer>('AdminService', {
    listEngines: ({ engines }, request) => engines.list(request),
    updateEngine: async ({ engines }, request, caller) => ({ engine: await engines.update(caller, request) }),
    updateGroup: ({ engines }, request, caller) => engines.updateGroup(caller, request),
    listBlacklists: ({ listings }, request, caller) => listings.list(caller, request),
    setBlacklisted: ({ listings }, request, caller) => listings.setBlacklisted(caller, request),
    clearBlacklists: ({ listings }, { name }, caller) => listings.clearBlacklists(caller, name),
    listPools: async ({ pools }) => ({ pools: await pools.list() }),
    getPool: async ({ pools }, { name }) => ({ pool: await pools.get(name) }),
    updatePool: async ({ pools }, { name, patch }, caller) => ({ pool: await pools.update(caller, name, patch) }),
    getUser: async ({ users }, { name }, caller) => ({ user: await users.get(caller, name) }),
    updateUser: async ({ users }, request, caller) => ({ user: await users.update(caller, request) }),
  }),
  controllerOf<proto.AccessServiceServer>('AccessService', {
    createToken: ({ tokens }, request, caller) => tokens.create(caller, request),
    listTokens: ({ tokens }, request) => tokens.list(request),
    revokeToken: ({ tokens }, { id }, caller) => tokens.revoke(caller, id),
    allowWebhook: ({ webhooks }, { url }, caller) => webhooks.allow(caller, url),
    listWebhooks: async ({ webhooks }) => ({ urls: await webhooks.list() }),
    removeWebhook: ({ webhooks }, { url }, caller) => webhooks.remove(caller, url),
    listAuditEntries: ({ audit }, request) => audit.list(request),
  }),
];
