import { checkText } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import { SCHEMES } from '@gridloom/formats';
import type { UpdateUserRequest, User } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';

export class UserControl {
  constructor(
    private readonly db: store.Database,
    private readonly schedulers: Schedulers,
  ) {}

  async get(caller: Principal, given: string): Promise<User> {
    const name = given || caller.name;
    checkText(name, 'name');
    const { scheme, schemeLocked } = await store.readUser(this.db, name);
    return { name, scheme: scheme ?? 'parallel', schemeLocked };
  }

  async update(caller: Principal, { name, scheme, schemeLocked }: UpdateUserRequest): Promise<User> {
    const user = await this.get(caller, name);
    if (scheme !== undefined && !SCHEMES.some((known) => known === scheme)) {
      throw invalid(`scheme: must be one of ${SCHEMES.join(', ')}`);
    }
    // Saying anything of the lock is an admin's act, so this is how an admin changes a locked scheme.
    if (user.schemeLocked && schemeLocked === undefined && scheme !== undefined && scheme !== user.scheme) {
      throw new GridloomError('conflict', `an admin has locked the scheme of ${user.name} as ${user.scheme}`);
    }
    await store.updateUser(this.db, user.name, { scheme, schemeLocked });
    await this.schedulers.reload(undefined, { kind: 'reload-settings' });
    return this.get(caller, name);
  }
}
