import {
  checkEngineName,
  checkPoolSettings,
  checkProperties,
  checkText,
  effectiveProperties,
  tierNames,
} from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import {
  byName,
  decodeProperties,
  encodeProperties,
  type Engine,
  ENGINE_STATES,
  type EngineStateName,
  FIXED_PROPERTIES,
  LIMITS,
  type ListEnginesRequest,
  type ListEnginesResponse,
  type UpdateEngineRequest,
  type UpdateGroupRequest,
} from '@gridloom/proto';
import { compileCondition, parseTiers, type Properties, tierOf } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import { pageSize } from './paging.ts';
import type { Audit } from './audit.ts';
import type { Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';

const ENGINE_STATE = byName(ENGINE_STATES);

function stateOf({ state, drained, quarantined }: store.StoredEngine): EngineStateName {
  if (state !== 'online') return state;
  if (drained) return 'draining';
  return quarantined ? 'quarantined' : 'online';
}

function tierNamer({ settings }: store.StoredPool): (properties: Properties) => string {
  const { tiers } = checkPoolSettings(settings);
  const tests = parseTiers(tiers).map((tier) => compileCondition(tier));
  const names = tierNames(tiers);
  return (properties) => names[tierOf(tests, properties)] ?? '';
}

function checkNow(drain: boolean | undefined, now: boolean): void {
  if (now && !drain) throw invalid('now: it goes only with draining');
}

export class EngineControl {
  constructor(
    private readonly db: store.Database,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
  ) {}

  async list({ limit, cursor, all }: ListEnginesRequest): Promise<ListEnginesResponse> {
    checkText(cursor, 'cursor');
    const size = pageSize(limit);
    const found = await store.listEngines(this.db, { after: cursor, limit: size + 1, all });
    let bytes = 0;
    const page = found.slice(0, size).filter((engine) => (bytes += JSON.stringify(engine).length) < LIMITS.batchBytes);
    return {
      engines: await this.describe(page),
      nextCursor: found.length > page.length ? (page.at(-1)?.name ?? '') : '',
    };
  }

  async get(name: string): Promise<Engine> {
    const [engine] = await this.describe([await this.require(name)]);
    return engine as Engine;
  }

  async update(caller: Principal, { name, properties, drain, now }: UpdateEngineRequest): Promise<Engine> {
    checkNow(drain, now);
    const { pool, customProperties } = await this.require(name);
    const fixed = FIXED_PROPERTIES.find((property) => Object.hasOwn(properties, property));
    if (fixed !== undefined) throw invalid(`properties.${fixed}: it is fixed when the engine starts`);
    const set = decodeProperties(properties);
    const remove = Object.keys(properties).filter((property) => !Object.hasOwn(set, property));
    checkProperties({ ...customProperties, ...Object.fromEntries(remove.map((property) => [property, ''])), ...set });

    const changes = Object.keys(properties).length > 0 || drain !== undefined;
    if (changes) await this.audit.record(caller, 'engine.update', name, { set, remove, drain, now });
    await store.updateEngine(this.db, name, { set, remove, drained: drain });
    await this.schedulers.reload(pool, { kind: 'reload-engine', engine: name, vacate: now });
    return this.get(name);
  }

  async updateGroup(caller: Principal, { name, drain, now }: UpdateGroupRequest): Promise<void> {
    checkText(name, 'name');
    checkNow(drain, now);
    const pools = await store.poolsOfGroup(this.db, name);
    if (pools.length === 0) throw new GridloomError('not-found', `no engine is or was in a group "${name}"`);
    await this.audit.record(caller, 'group.update', name, { drain, now });
    await Promise.all(
      pools.map((pool) => this.schedulers.ask(pool, { kind: 'drain-group', group: name, drain, vacate: now })),
    );
  }

  private async require(name: string): Promise<store.StoredEngine> {
    checkEngineName(name);
    const [engine] = await store.readEngines(this.db, [name]);
    if (!engine) throw new GridloomError('not-found', `there is no engine "${name}"`);
    return engine;
  }

  private async describe(engines: store.StoredEngine[]): Promise<Engine[]> {
    const running = await store.countRunning(
      this.db,
      engines.map(({ name }) => name),
    );
    const tiers = new Map((await store.readPools(this.db)).map((pool) => [pool.name, tierNamer(pool)]));
    return engines.map((engine) => {
      const { name, pool, slots, broker, changedAt } = engine;
      const properties = effectiveProperties(engine);
      return {
        name,
        pool,
        state: ENGINE_STATE[stateOf(engine)],
        slots,
        running: running.get(name) ?? 0,
        properties: encodeProperties(Object.fromEntries(properties)),
        broker,
        changedAt,
        tier: tiers.get(pool)?.(properties) ?? '',
      };
    });
  }
}
