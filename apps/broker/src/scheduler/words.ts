/** Puts the scheduling library's reasons into words. */
import {
  type Block,
  describeCondition,
  type Pool,
  type Refusal,
  type Session,
  sessionWarning,
  type Attempt,
} from '@gridloom/scheduling';

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** What follows a number of engines, as in "31 fail `memoryMb >= 4096`". */
export function engineWords(refusal: Refusal, engines: number): string {
  switch (refusal.kind) {
    case 'discriminated':
      return `${engines === 1 ? 'fails' : 'fail'} \`${describeCondition(refusal.condition)}\``;
    case 'busy':
      return refusal.wanted > 1 ? `busy (fewer than ${refusal.wanted} slots free)` : 'busy';
    case 'short':
      return `short of ${refusal.resource} (${refusal.wanted} wanted)`;
    case 'limit':
      return `at the limit "${refusal.tag}" (${refusal.limit} per engine)`;
    case 'max-engines':
      return `beyond maxEngines (${refusal.limit})`;
    case 'max-per-engine':
      return `at maxPerEngine (${refusal.limit})`;
    case 'setup-failed':
      return 'unable to set up the module';
    case 'syncing':
      return 'still to fetch its code or data';
    case 'reserved':
      return 'reserved for a wide task';
    default:
      return refusal.kind;
  }
}

/** For a refusal that holds a session back whatever the engines do. */
export function holdWords(refusal: Refusal, session: Session): string {
  switch (refusal.kind) {
    case 'paused':
      return 'the session is paused';
    case 'suspended':
      return 'the session is suspended: its priority is 0';
    case 'unstarted':
      return session.start === 'met'
        ? 'the session starts when it is closed'
        : 'the session waits for its start time, or for another session';
    case 'halted':
      return 'the session was to stop at a failure; retry or skip the failed task';
    case 'max-active':
      return `this session has ${session.slots.length} of its ${counted(refusal.limit, 'slot')} (maxActive)`;
    case 'limit':
      return `the limit "${refusal.tag}" is reached (${refusal.limit} per ${refusal.per})`;
    case 'scheme':
      return `its owner's scheme is ${refusal.scheme}, and ${refusal.behind === session.spec.id ? 'a task is running' : `session ${refusal.behind} goes first`}`;
    default:
      return refusal.kind;
  }
}

export function blockWords(index: number, block: Block): string {
  switch (block.kind) {
    case 'obstacle':
      return `task ${index} is blocked: ${block.text}; retry or skip that`;
    case 'after':
      return `task ${index} waits for task ${block.index}`;
    case 'barrier':
      return `task ${index} waits behind the barrier at ${block.index}`;
    case 'outside':
      return `task ${index} waits for another session`;
    case 'final':
      return `task ${index} cleans up once all others have ended`;
  }
}

export function warningWords(pool: Pool, session: Session): string | undefined {
  switch (sessionWarning(pool, session)) {
    case 'all-blacklisted':
      return 'every engine that could run its tasks is blacklisted; clear one with "gridloom blacklist", or add another';
    case 'no-strategy':
      return 'redundantRescheduling and taskMaxTime have no effect until the pool enables a rescheduler strategy';
    case undefined:
      return undefined;
  }
}

/** Why a slot was given where it was. Undefined if nothing but a warm host or the selection decided, which is usual. */
export function placementWords(pool: Pool, { placement, task: { queue } }: Attempt): string | undefined {
  const { tier, score, via } = placement;
  if (via === 'unknown') return 'an earlier scheduler placed it';
  const { tiers } = pool.settings;
  const parts = [
    via === 'copy' && 'as a redundant attempt',
    via === 'task-affinity' && 'by its affinity tag',
    queue.requirements.required.length > 0 && 'passes the conditions',
    tiers.length > 0 && (tier < tiers.length ? `tier ${tier + 1} of ${tiers.length}` : 'in no tier'),
    (score < 0 || queue.requirements.preferred.length > 0) && `score ${score}`,
  ].filter((part) => part !== false);
  return parts.length > 0 ? parts.join(', ') : undefined;
}
