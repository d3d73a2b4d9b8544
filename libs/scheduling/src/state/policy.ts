import type { Attempt, AttemptReport, Engine, Refusal, Rule, Session, SessionHistory, TaskQueue } from './index.ts';

/** A policy keeps its own state, and has only the steps that it needs. Where steps answer, the first answer stands. */
export interface Policy {
  /** Why a session may start nothing, anywhere. `wantsSlot` is false if it only wants to go on in a slot that it has. */
  holds?: (session: Session, wantsSlot: boolean) => Refusal | undefined;
  holdsQueue?: (queue: TaskQueue) => Refusal | undefined;
  /** Why a queue may not use an engine, however much room that has. */
  bars?: (queue: TaskQueue, engine: Engine) => Refusal | undefined;
  /** From 0 down, and summed. An engine with any score counts as cold and gets no spare tasks. */
  score?: (queue: TaskQueue, engine: Engine) => number | undefined;
  /** True if it has dealt with the queue's next task itself. */
  place?: (queue: TaskQueue, random: () => number) => boolean;
  /** A group of its own for the session, inside the one in which the pool's way of sharing puts it. */
  shareGroup?: (session: Session) => { key: string; rule: Rule } | undefined;
  /** What a session's owner should hear without asking. */
  warning?: (session: Session) => SessionWarning | undefined;

  configured?: () => void;
  sessionAdded?: (session: Session, history?: SessionHistory) => void;
  /** It may have become able to run or unable, or have run out of tasks. */
  sessionChanged?: (session: Session) => void;
  sessionRemoved?: (session: Session) => void;
  queueAdded?: (queue: TaskQueue) => void;
  queueFilled?: (queue: TaskQueue) => void;
  engineAdded?: (engine: Engine) => void;
  engineChanged?: (engine: Engine) => void;
  /** It has connected, or one of its slots has come free. */
  roomFreed?: (engine: Engine) => void;
  engineRemoved?: (engine: Engine) => void;
  /** An attempt has taken a slot, or was found in one by a new scheduler. */
  attemptStarted?: (attempt: Attempt) => void;
  /** Not for one whose task had its result already. */
  attemptEnded?: (attempt: Attempt, report: AttemptReport) => void;
  /** An admin has given an engine a fresh start with a session. */
  forgiven?: (session: Session, engine: string) => void;
  /** In each round: once the free slots are filled; and at its end, for each session that has changed. */
  slotsFilled?: () => void;
  review?: (session: Session) => void;
}

/** The gravest first. */
export const SESSION_WARNINGS = ['nested', 'all-blacklisted', 'no-sla', 'no-strategy'] as const;
export type SessionWarning = (typeof SESSION_WARNINGS)[number];

/** By step, the functions of the policies that have it. All that lies below the policies reaches them through this. */
export type Steps = { [Step in keyof Policy]: NonNullable<Policy[Step]>[] };

export function stepsOf(policies: (readonly [string, Policy])[]): Steps {
  const steps: Record<string, unknown[]> = {};
  for (const [, policy] of policies.sort(([a], [b]) => (a < b ? -1 : 1)))
    for (const [name, step] of Object.entries(policy)) (steps[name] ??= []).push(step);
  // A copy has fast properties, and these are read for every placement.
  return { ...steps };
}

export function tell<A, B>(steps: ((a: A, b: B) => void)[] | undefined, a?: A, b?: B): void {
  if (steps) for (const step of steps) step(a as A, b as B);
}

export function ask<A, B, Answer>(steps: ((a: A, b: B) => Answer)[] | undefined, a: A, b?: B): Answer | undefined {
  for (const step of steps ?? []) {
    const answer = step(a, b as B);
    if (answer) return answer;
  }
  return undefined;
}
