import type { Properties } from '../conditions/condition.ts';
import type { EngineClass, Slot, TaskQueue } from './index.ts';

export interface EngineSpec {
  name: string;
  slots: number;
  properties: Properties;
  draining: boolean;
  /** The hashes of the large blobs that it has. */
  cached: string[];
  /** The protocol features that it has. */
  features?: string[];
}

export interface HeldAttempt {
  sessionId: string;
  index: number;
  attempt: number;
}

/** Only a group that has been drained or has a limit has one. */
export interface Group {
  readonly name: string;
  taskLimit: number | undefined;
  started: number;
  drained: boolean;
}

export class Engine {
  readonly name: string;
  readonly slots: number;
  properties: Properties;
  cached: Set<string>;
  features: Set<string>;
  /** The blobs that it has been asked to fetch. */
  readonly fetching = new Set<string>();
  group: Group | undefined;
  /** By itself or by an admin; and for that reason or its group's. */
  drainingAlone: boolean;
  draining: boolean;
  connected = false;
  standing: 'trusted' | 'quarantined' | 'on-probation' = 'trusted';

  /** How many tasks it runs. One that is wide counts for several in `freeSlots`. */
  running = 0;
  freeSlots: number;
  /** The slots that have ever been used, by number, and the first of those that are free again. */
  readonly usedSlots: Slot[] = [];
  nextFree: Slot | undefined;
  /** How much of each resource and each limit's tag its running tasks take. */
  readonly usedResources = new Map<string, number>();
  readonly usedLimits = new Map<string, number>();
  /** The wide task for which it is being emptied. */
  reservedFor: TaskQueue | undefined;

  /** These belong to the fleet and its free lists. */
  engineClass!: EngineClass;
  lastUsed = 0;
  freeIndex = -1;
  older: Engine | undefined;
  newer: Engine | undefined;

  constructor(spec: EngineSpec) {
    this.name = spec.name;
    this.slots = spec.slots;
    this.properties = spec.properties;
    this.cached = new Set(spec.cached);
    this.features = new Set(spec.features);
    this.draining = this.drainingAlone = spec.draining;
    this.freeSlots = spec.slots;
  }

  get busy(): Slot[] {
    return this.usedSlots.filter(({ size }) => size > 0);
  }

  get groupName(): string | undefined {
    return this.properties.get('group')?.toString();
  }

  reserveFor(queue: TaskQueue | undefined): void {
    this.reservedFor?.reserved.delete(this);
    this.reservedFor = queue;
    queue?.reserved.add(this);
  }

  get inService(): boolean {
    return this.connected && !this.draining && this.standing !== 'quarantined';
  }

  /** Whether any task at all could start on it now. */
  get free(): boolean {
    return this.freeSlots > 0 && this.inService && (this.standing === 'trusted' || this.running === 0);
  }
}
