/** Puts the scheduling library's reasons into words. */
import { featurePhrase } from '@gridloom/proto';
import type { AttemptView, Block, Refusal, Scheduler, SessionView } from '@gridloom/scheduling';
import { describeCondition } from '@gridloom/scheduling';
import type { WaitRow } from '@gridloom/store';
import type { CachedSession } from '../sessions/cached-session.ts';

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** What follows a number of engines, as in "31 fail `memoryMb >= 4096`". */
export function engineWords(refusal: Refusal, engines: number): string {
  if ('words' in refusal) return refusal.words;
  switch (refusal.kind) {
    case 'discriminated':
      return `${engines === 1 ? 'fails' : 'fail'} \`${describeCondition(refusal.condition)}\``;
    case 'busy':
      return refusal.wanted > 1 ? `busy (fewer than ${refusal.wanted} slots free)` : 'busy';
    case 'short':
      return `short of ${refusal.resource} (${refusal.wanted} wanted)`;
    case 'limit':
      return `at the limit "${refusal.tag}" (${refusal.limit} per engine)`;
    case 'outdated':
      return `too old for ${featurePhrase(refusal.feature)}`;
    default:
      return refusal.kind;
  }
}

/** For a refusal that holds a session back whatever the engines do. */
export function holdWords(refusal: Refusal, { scheduler, session, unmetWaits }: CachedSession): string {
  if ('words' in refusal) return refusal.words;
  switch (refusal.kind) {
    case 'paused':
      return 'the session is paused';
    case 'suspended':
      return 'the session is suspended: its priority is 0';
    case 'unstarted':
      return session.start === 'met'
        ? 'the session starts when it is closed'
        : `the session ${waitWords(unmetWaits.filter(({ atStart }) => atStart))}`;
    case 'halted':
      return 'the session was to stop at a failure; retry or skip the failed task';
    case 'max-active':
      return `this session has ${session.slots.length} of its ${counted(refusal.limit, 'slot')} (maxActive)`;
    case 'limit':
      return `the limit "${refusal.tag}" is reached (${refusal.limit} per ${refusal.per})`;
    case 'scheme': {
      const first = scheduler.sessions().get(refusal.behind);
      const stalled = first && scheduler.errorWaitOf(first) !== undefined ? ', which is in error-wait,' : '';
      return `its owner's scheme is ${refusal.scheme}, and ${first === session ? 'a task is running' : `session ${refusal.behind}${stalled} goes first`}`;
    }
    default:
      return refusal.kind;
  }
}

export function waitWords(waits: WaitRow[]): string {
  const each = waits.slice(0, 5).map(({ until, onSessionId, state, stalled }) => {
    if (until) return `its start time, ${until.toISOString()}`;
    if (onSessionId === null) return 'another session, which has been deleted';
    return `another session, ${onSessionId}${state === 'failed' ? ', which did not succeed' : stalled ? ', which is in error-wait' : ''}`;
  });
  return `waits for ${each.join('; and for ') || 'its start time, or for another session'}`;
}

export function blockWords(index: number, block: Block, { unmetWaits }: CachedSession): string {
  switch (block.kind) {
    case 'obstacle':
      return `task ${index} is blocked: ${block.text}; retry or skip that`;
    case 'after':
      return `task ${index} waits for task ${block.index}`;
    case 'barrier':
      return `task ${index} waits behind the barrier at ${block.index}`;
    case 'outside':
      return `task ${index} ${waitWords(unmetWaits.filter(({ key }) => block.waits.includes(key)))}`;
    case 'leftover':
      return `task ${index} waits for an attempt of an earlier task to stop`;
    case 'final':
      return `task ${index} cleans up once all others have ended`;
  }
}

export function warningWords(scheduler: Scheduler, session: SessionView): string | undefined {
  switch (scheduler.warningOf(session)) {
    case 'all-blacklisted':
      return 'every engine that could run its tasks is blacklisted; clear one with "gridloom blacklist", or add another';
    case 'nested':
      return 'every slot that an inner session could use is held by a task that opened one; add slots, cap the outer session with maxActive, or give the inner ones another pool';
    case 'no-sla':
      return "slaGroup has no effect until the pool's policy is sla";
    case 'no-strategy':
      return 'redundantRescheduling and taskMaxTime have no effect until the pool enables a rescheduler strategy';
    case undefined:
      return undefined;
  }
}

/** Why a slot was given where it was. Undefined if nothing but a warm host or the selection decided, which is usual. */
export function placementWords(scheduler: Scheduler, { placement, task: { queue } }: AttemptView): string | undefined {
  const { tier, score, via } = placement;
  if (via === 'unknown') return 'an earlier scheduler placed it';
  const { tiers } = scheduler.settings();
  const parts = [
    via === 'copy' && 'as a redundant attempt',
    via === 'task-affinity' && 'by its affinity tag',
    queue.requirements.required.length > 0 && 'passes the conditions',
    tiers.length > 0 && (tier < tiers.length ? `tier ${tier + 1} of ${tiers.length}` : 'in no tier'),
    (score < 0 || queue.requirements.preferred.length > 0) && `score ${score}`,
  ].filter((part) => part !== false);
  return parts.length > 0 ? parts.join(', ') : undefined;
}
