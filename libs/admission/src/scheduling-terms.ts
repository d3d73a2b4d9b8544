/** Puts sessions and needs that have been checked into the scheduling library's terms. */
import { ON_FAILURE, SELECTIONS } from '@gridloom/formats';
import type { Runtime, SessionSpec as SpecMessage } from '@gridloom/proto';
import { durationMs, Needs, SessionOptions as OptionsMessage } from '@gridloom/proto';
import { RETRIES_ON_EXIT_CODES, type SessionOptions, type SessionSpec, type Shape } from '@gridloom/scheduling';
import { conditionsFrom } from './conditions.ts';

export const SELECTION_NAMES = new Map(
  Object.entries(SELECTIONS).map(([name, value]) => [value as number, name as SessionOptions['selection']]),
);
const DEFAULTS = { maxLostAttempts: 10, maxReschedules: 3, taskAffinityWaitMs: 5000 };
export const ON_FAILURE_NAMES = new Map(
  Object.entries(ON_FAILURE).map(([name, value]) => [value as number, name as SessionOptions['onFailure']]),
);

export function optionsFrom(message = OptionsMessage.create()): SessionOptions {
  const { retryBackoff, taskMaxTime, taskAffinityWait, selection, slaGroup, ...plain } = message;
  return {
    ...plain,
    maxRetries: plain.maxRetries ?? (plain.retryOnExitCodes.length > 0 ? RETRIES_ON_EXIT_CODES : undefined),
    maxLostAttempts: plain.maxLostAttempts ?? DEFAULTS.maxLostAttempts,
    maxReschedules: plain.maxReschedules ?? DEFAULTS.maxReschedules,
    retryBackoffMs: retryBackoff ? durationMs(retryBackoff) : 0,
    taskMaxTimeMs: taskMaxTime && durationMs(taskMaxTime),
    taskAffinityWaitMs: taskAffinityWait ? durationMs(taskAffinityWait) : DEFAULTS.taskAffinityWaitMs,
    selection: SELECTION_NAMES.get(selection) ?? 'default',
    slaGroup: slaGroup || undefined,
    onFailure: ON_FAILURE_NAMES.get(plain.onFailure) ?? 'continue',
    maxFailures: plain.maxFailures || 1,
  };
}

export interface SessionOrigin {
  id: string;
  key: number;
  owner: string;
  spec: SpecMessage;
  runtime: Runtime;
}

export function sessionSpecFrom({ id, key, owner, spec, runtime }: SessionOrigin): SessionSpec {
  const { environment, module, libraries, ahead } = runtime;
  const { require, prefer } = conditionsFrom(spec);
  if (spec.options?.sandbox) require.push({ property: 'sandbox', op: 'equal', value: true });
  return {
    id,
    key,
    owner,
    options: optionsFrom(spec.options),
    require,
    prefer,
    environment: environment === '' ? undefined : { id: environment, module: module || (libraries[0]?.hash ?? '') },
    ahead,
    features: runtime.features,
    openedBy: spec.openedBy,
    waits: spec.after.length > 0 || (spec.startAt ?? spec.delay) !== undefined,
  };
}

export function shapeFrom(command: boolean, needs = Needs.create(), ahead: string[] = [], cleanup = false): Shape {
  const { slots = 1, ...resources } = needs.resources;
  return {
    kind: command ? 'command' : 'function',
    ...conditionsFrom(needs),
    slots,
    resources: Object.entries(resources).filter(([, amount]) => amount > 0),
    limits: [...new Set(needs.limits)],
    queueJump: needs.queueJump,
    ahead,
    maxRetries: needs.maxRetries,
    cleanup,
    features: needs.features,
  };
}
