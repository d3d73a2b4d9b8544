import { checkPayload, checkText } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import type { ReadStateRequest, ReadStateResponse, UpdateStateRequest } from '@gridloom/proto';
import { blobOf, isCbor, LIMITS } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import type { BlobControl } from './blobs.ts';
import { checkTakesCbor } from './features.ts';
import type { Principal } from './principal.ts';
import { noSuchSession, type SessionDirectory } from './session-directory.ts';

/** Engines read updates a hundred at a time, so a larger one goes as a hash. */
const INLINE_BYTES = 8 * 1024;

/** The scheduler need not be told of an update: it reads their number with the submission that follows. */
export class StateControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly blobs: BlobControl,
    private readonly audit: Audit,
  ) {}

  async update(caller: Principal, request: UpdateStateRequest): Promise<void> {
    const session = await this.directory.identify(caller, request.sessionId);
    if (!session.takes.functions) throw invalid('the session has no module, and so no hosts to update');
    checkText(request.key, 'key');
    checkPayload(request.value, 'value');
    await this.blobs.quotas.requireRoom(caller);
    if (isCbor(request.value)) checkTakesCbor(this.directory.valuesOf(session));
    const value = await this.blobs.shrink(caller, request.value ?? {}, INLINE_BYTES);
    const hash = blobOf(value);
    if (hash !== undefined) await this.blobs.requireAll(caller, [hash], LIMITS.valueBytes);
    await this.audit.recordIfForeign(caller, 'session.update-state', session);
    if (await store.addStateUpdate(this.db, session.key, { ...request, value })) return;
    await this.directory.refuseIfLost(caller, session.id);
    throw new GridloomError('conflict', `session ${session.id} is closed, so no task would see the update`);
  }

  async read(instance: string, request: ReadStateRequest): Promise<ReadStateResponse> {
    checkText(request.sessionId, 'sessionId');
    const response = await store.readStateUpdates(this.db, instance, request);
    if (!response) throw noSuchSession(request.sessionId);
    return response;
  }
}
