/**
 * Which engines have an idle host for which environment. Engines do not report this: it is worked out by the rule
 * that they follow, so a crashed host costs one wrong guess and no messages.
 */
import type { Engine, Slot } from './index.ts';

/** Only the latest are remembered. Missing a warm engine costs a host's start and breaks no rule. */
const REMEMBERED_ENGINES = 16;

/** What a host is set up with. Sessions that have the same one share this object. */
export class Environment {
  /** Engines that have an idle host of it, the latest last. */
  readonly engines: Engine[] = [];
  sessions = 0;

  constructor(
    readonly id: string,
    readonly module: string,
  ) {}
}

/** The engine's free slots are walked this far for a host. The latest freed come first, and are the likeliest. */
const SLOT_LOOKS = 16;

/** The first free slot whose idle host, or lack of one, is wanted. */
export function findFreeSlot(engine: Engine, wanted: (host: Environment | undefined) => boolean): Slot | undefined {
  let slot = engine.nextFree;
  for (let looks = 0; slot && looks < SLOT_LOOKS; looks++, slot = slot.nextFree) if (wanted(slot.host)) return slot;
  return undefined;
}

/** `findFreeSlot` without its closure, since every placement asks this of every engine that it compares. */
export function isWarm(engine: Engine, environment: Environment | undefined): boolean {
  if (!environment) return false;
  let slot = engine.nextFree;
  for (let looks = 0; slot && looks < SLOT_LOOKS; looks++, slot = slot.nextFree)
    if (slot.host === environment) return true;
  return false;
}

/**
 * Takes a free slot out of the engine's list: one with the right host, or else one with none, or else the one idle
 * longest. Undefined means that a slot which has never been used should be taken.
 */
export function takeFreeSlot(engine: Engine, environment: Environment | undefined): Slot | undefined {
  let chosen: Slot | undefined;
  let beforeChosen: Slot | undefined;
  let before: Slot | undefined;
  let slot = engine.nextFree;
  for (let looks = 0; slot && looks < SLOT_LOOKS; looks++, before = slot, slot = slot.nextFree) {
    if (slot.host === environment || !chosen || chosen.host) {
      chosen = slot;
      beforeChosen = before;
    }
    if (slot.host === environment) break;
  }
  if (!chosen || (chosen.host && chosen.host !== environment && engine.usedSlots.length < engine.slots))
    return undefined;
  if (beforeChosen) beforeChosen.nextFree = chosen.nextFree;
  else engine.nextFree = chosen.nextFree;
  return chosen;
}

export function giveBackSlot(slot: Slot): void {
  const { engine, host } = slot;
  slot.nextFree = engine.nextFree;
  engine.nextFree = slot;
  if (host && !host.engines.includes(engine) && host.engines.push(engine) > REMEMBERED_ENGINES) host.engines.shift();
}

/** Call when an engine may have no idle host of an environment left. */
export function forgetIfCold(engine: Engine, environment: Environment | undefined): void {
  const at = environment?.engines.lastIndexOf(engine) ?? -1;
  if (!environment || at < 0 || isWarm(engine, environment)) return;
  if (at === environment.engines.length - 1) environment.engines.pop();
  else environment.engines.splice(at, 1);
}
