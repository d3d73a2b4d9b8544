import { checkText } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import { SCHEMES } from '@gridloom/formats';
import type { UpdateUserRequest, User } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { ownerInView, type Principal, requireAccess } from './principal.ts';
import type { Audit } from './audit.ts';
import type { Schedulers } from './schedulers.ts';

export class UserControl {
  constructor(
    private readonly db: store.Database,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
  ) {}

  async get(caller: Principal, given: string): Promise<User> {
    const name = given || caller.name;
    checkText(name, 'name');
    if ((ownerInView(caller) ?? name) !== name) requireAccess(caller, 'admins');
    const { scheme, schemeLocked, quotaBytes, storedBytes } = await store.readUser(this.db, name);
    const storage = quotaBytes === null ? {} : { quotaBytes, storedBytes: storedBytes ?? 0 };
    return { name, scheme: scheme ?? 'parallel', schemeLocked, ...storage };
  }

  async update(caller: Principal, { name, scheme, schemeLocked, quotaBytes }: UpdateUserRequest): Promise<User> {
    const user = await this.get(caller, name);
    if (scheme !== undefined && !SCHEMES.some((known) => known === scheme)) {
      throw invalid(`scheme: must be one of ${SCHEMES.join(', ')}`);
    }
    if ((schemeLocked ?? quotaBytes) !== undefined) requireAccess(caller, 'admins');
    if (user.schemeLocked && caller.role !== 'admin') {
      throw new GridloomError('forbidden', `an admin has locked the scheme of ${user.name} as ${user.scheme}`);
    }
    await this.audit.record(caller, 'user.update', user.name, { scheme, schemeLocked, quotaBytes });
    await store.updateUser(this.db, user.name, {
      scheme,
      schemeLocked,
      quotaBytes: quotaBytes === 0 ? null : quotaBytes,
    });
    if (quotaBytes) await store.measureStorage(this.db, user.name);
    await this.schedulers.reload(undefined, { kind: 'reload-settings' });
    return this.get(caller, name);
  }
}
