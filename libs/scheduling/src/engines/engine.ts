import type { Properties } from '../conditions/discriminator.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Slot } from '../sessions/task.ts';
import type { EngineClass } from './engine-class.ts';

export interface EngineSpec {
  name: string;
  slots: number;
  properties: Properties;
  draining: boolean;
  /** The hashes of the large libraries that it has. */
  libraries: string[];
}

export class Engine {
  readonly name: string;
  readonly slots: number;
  properties: Properties;
  libraries: Set<string>;
  draining: boolean;
  connected = false;
  standing: 'trusted' | 'quarantined' | 'on-probation' = 'trusted';

  /** The slots in use. One that runs a wide task counts for several in `freeSlots`. */
  readonly busy = new Set<Slot>();
  freeSlots: number;
  /** The slot numbers not in use, the next one last. */
  readonly freeNumbers: number[];
  /** How much of each resource and each limit's tag its running tasks take. */
  readonly usedResources = new Map<string, number>();
  readonly usedLimits = new Map<string, number>();
  /** The wide task for which it is being emptied. */
  reservedFor: TaskQueue | undefined;
  /** The queues with tasks that wait for this engine in particular. */
  readonly awaitedBy = new Set<TaskQueue>();

  /** The scheduler's picture of the engine's hosts: the environment of each idle one, longest idle first. */
  readonly idleHosts: string[] = [];
  hosts = 0;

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
    this.libraries = new Set(spec.libraries);
    this.draining = spec.draining;
    this.freeSlots = spec.slots;
    this.freeNumbers = Array.from({ length: spec.slots }, (_, i) => spec.slots - 1 - i);
  }

  get inService(): boolean {
    return this.connected && !this.draining && this.standing !== 'quarantined';
  }

  /** Whether any task at all could start on it now. */
  get free(): boolean {
    return this.freeSlots > 0 && this.inService && (this.standing === 'trusted' || this.busy.size === 0);
  }
}
