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
    const { scheme, schemeLocked } = await store.readUser(this.db, name);
    return { name, scheme: scheme ?? 'parallel', schemeLocked };
  }

  async update(caller: Principal, { name, scheme, schemeLocked }: UpdateUserRequest): Promise<User> {
    const user = await this.get(caller, name);
    if (scheme !== undefined && !SCHEMES.some((known) => known === scheme)) {
      throw invalid(`scheme: must be one of ${SCHEMES.join(', ')}`);
    }
    if (schemeLocked !== undefined) requireAccess(caller, 'admins');
    if (user.schemeLocked && caller.role !== 'admin') {
      throw new GridloomError('forbidden', `an admin has locked the scheme of ${user.name} as ${user.scheme}`);
    }
    await this.audit.record(caller, 'user.update', user.name, { scheme, schemeLocked });
    await store.updateUser(this.db, user.name, { scheme, schemeLocked });
    await this.schedulers.reload(undefined, { kind: 'reload-settings' });
    return this.get(caller, name);
  }
}
