import type { Condition } from '../conditions/condition.ts';
import type { Scheme } from './index.ts';

/** Why a task is not placed. A policy may bring a kind of its own, with the words that follow a number of engines. */
export type Refusal =
  | { kind: 'paused' | 'suspended' | 'unstarted' | 'halted' | 'disconnected' | 'draining' | 'quarantined' }
  | { kind: 'scheme'; scheme: Scheme; behind: string }
  | { kind: 'max-active'; limit: number }
  | { kind: 'limit'; tag: string; per: 'pool' | 'owner' | 'engine'; limit: number }
  | { kind: 'discriminated'; condition: Condition }
  | { kind: 'outdated'; feature: string }
  | { kind: 'blacklisted'; failures: number }
  | { kind: 'busy'; wanted: number; free: number }
  | { kind: 'short'; resource: string; wanted: number; free: number }
  | { kind: string; words: string };
