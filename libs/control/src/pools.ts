import { checkPoolName, checkPoolSettings } from '@gridloom/admission';
import { GridloomError } from '@gridloom/errors';
import { mergePatch } from '@gridloom/formats';
import type { Pool } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import type { Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';

function describe({ name, settings, scheduler }: store.StoredPool): Pool {
  return { name, settings: checkPoolSettings(settings), scheduler: scheduler ?? '' };
}

export class PoolControl {
  constructor(
    private readonly db: store.Database,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
  ) {}

  async list(): Promise<Pool[]> {
    return (await store.readPools(this.db)).map(describe);
  }

  async get(name: string): Promise<Pool> {
    checkPoolName(name);
    const [pool] = await store.readPools(this.db, name);
    if (!pool) throw new GridloomError('not-found', `there is no pool "${name}"`);
    return describe(pool);
  }

  async update(caller: Principal, name: string, patch: Record<string, unknown> = {}): Promise<Pool> {
    checkPoolName(name);
    // What was read can be sent back as it is.
    const { name: _name, scheduler: _scheduler, ...settings } = patch;
    const patched = (old: unknown): unknown => {
      const merged = mergePatch(old, settings);
      checkPoolSettings(merged);
      return merged;
    };
    patched((await store.readPools(this.db, name))[0]?.settings);
    await this.audit.record(caller, 'pool.update', name, settings);
    await store.changePoolSettings(this.db, name, patched);
    await this.schedulers.reload(name, { kind: 'reload-settings' });
    return this.get(name);
  }
}
