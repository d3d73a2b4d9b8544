import { invalid } from '@gridloom/errors';
import { TIME_OF_DAY } from '@gridloom/formats';
import {
  DEFAULT_POOL,
  DEFAULT_PRIORITY,
  durationMs,
  LIMITS,
  type Recycling,
  SessionOptions as OptionsMessage,
  SessionSpec as SpecMessage,
} from '@gridloom/proto';
import { checkConditions } from './conditions.ts';
import { checkIdentifier, checkPoolName, checkRange, checkText, YEAR_MS } from './fields.ts';
import { ON_FAILURE_NAMES, optionsFrom, SELECTION_NAMES } from './scheduling-terms.ts';
import { checkCommand, checkData, checkDependencies, checkLabels, checkPayload } from './tasks.ts';

export { checkPoolName, checkRange, checkText };

function checkRecycling({ interval, idleTimeout, timesOfDay }: Recycling): void {
  checkRange(interval && durationMs(interval), 'options.recycle.interval, in ms', 1, YEAR_MS);
  checkRange(idleTimeout && durationMs(idleTimeout), 'options.recycle.idleTimeout, in ms', 0, YEAR_MS);
  if (timesOfDay.length > 96 || !timesOfDay.every((time) => TIME_OF_DAY.test(time)))
    throw invalid('options.recycle.timesOfDay: must be at most 96 times such as 04:30');
}

function checkOptions(message: OptionsMessage): void {
  const options = optionsFrom(message);
  checkRange(options.maxRetries, 'options.maxRetries', 0, LIMITS.retries);
  checkRange(options.maxLostAttempts, 'options.maxLostAttempts', 1, LIMITS.retries);
  checkRange(options.maxReschedules, 'options.maxReschedules', 0, LIMITS.retries);
  checkRange(options.maxActive, 'options.maxActive', 1, 2 ** 32 - 1);
  checkRange(options.maxEngines, 'options.maxEngines', 1, 2 ** 32 - 1);
  checkRange(options.retryBackoffMs, 'options.retryBackoff, in ms', 0, YEAR_MS);
  checkRange(options.taskMaxTimeMs, 'options.taskMaxTime, in ms', 1, YEAR_MS);
  checkRange(options.taskAffinityWaitMs, 'options.taskAffinityWait, in ms', 0, YEAR_MS);
  checkRange(message.stopGrace && durationMs(message.stopGrace), 'options.stopGrace, in ms', 0, 86_400_000);
  checkRange(message.hostMemoryLimit || undefined, 'options.hostMemoryLimit, in bytes', 2 ** 26, 2 ** 50);
  checkRange(message.retryOnExitCodes.length, 'options.retryOnExitCodes, in number', 0, 255);
  checkRange(options.maxPerEngine, 'options.maxPerEngine', 1, LIMITS.slots);
  checkRange(options.bias, 'options.bias', -1e38, 1e38);
  checkRange(message.deleteAfter && durationMs(message.deleteAfter), 'options.deleteAfter, in ms', 0, 100 * YEAR_MS);
  if (!ON_FAILURE_NAMES.has(message.onFailure)) throw invalid('options.onFailure: is unknown');
  if (message.maxFailures > 0 && options.onFailure === 'continue')
    throw invalid('options.maxFailures: it needs onFailure');
  if (message.recycle) checkRecycling(message.recycle);
  if (!SELECTION_NAMES.has(message.selection)) throw invalid('options.selection: is unknown');
  if (options.slaGroup !== undefined) checkIdentifier(options.slaGroup, 'options.slaGroup');
}

function checkWorkflow(spec: SpecMessage): void {
  const { after, startAt, delay, perEngine, cleanup, pathMaps } = spec;
  checkDependencies(after, 'after');
  if (after.some(({ sessionId }) => sessionId === '')) throw invalid('after: a session waits only for other sessions');
  checkRange(startAt?.getUTCFullYear(), "startAt's year", 1970, 9999);
  checkRange(delay && durationMs(delay), 'delay, in ms', 0, YEAR_MS);
  checkLabels(spec, 'the session');
  const lists = { 'perEngine.start': perEngine?.start ?? [], 'perEngine.stop': perEngine?.stop ?? [], cleanup };
  for (const [field, commands] of Object.entries(lists)) {
    commands.forEach((command, at) => {
      checkCommand(command, `${field}[${at}]`);
      if (spec.options?.sandbox) throw invalid(`${field}: a session in a sandbox takes no commands`);
      if (command.persistent || command.expand)
        throw invalid(`${field}[${at}]: it can be neither persistent nor expanded`);
    });
  }
  if (
    SpecMessage.encode(SpecMessage.create({ perEngine, cleanup, pathMaps })).finish().length >
    LIMITS.sessionCommandBytes
  )
    throw invalid(
      `perEngine, cleanup and the path maps are over the limit of ${LIMITS.sessionCommandBytes / 1024} KiB`,
    );
}

/** Returns the spec with its pool and priority filled in. */
export function checkSessionSpec(given = SpecMessage.create()): SpecMessage {
  const spec = { ...given, pool: given.pool || DEFAULT_POOL, priority: given.priority ?? DEFAULT_PRIORITY };
  checkText(spec.name, 'name');
  checkText(spec.webhook, 'webhook', 2048);
  checkPoolName(spec.pool);
  checkRange(spec.priority, 'priority', 0, LIMITS.priority);
  if (spec.options) checkOptions(spec.options);
  checkConditions(spec);
  checkWorkflow(spec);
  if (spec.environment) {
    if (spec.environment.module !== '') checkPayload({ rawBlob: spec.environment.module }, 'environment.module');
    checkText(spec.environment.id, 'environment.id');
    checkPayload(spec.environment.init, 'environment.init');
  }
  checkData(Object.values(spec.data), 'data');
  for (const name of Object.keys(spec.data)) checkIdentifier(name, 'data');
  return spec;
}

/** Options that were given but do nothing without another. They are allowed, so that the other can be toggled. */
export function idleOptionsWarning(options = OptionsMessage.create()): string | undefined {
  if (options.failuresBeforeBlacklist > 0 && !options.engineBlacklisting) {
    return 'failuresBeforeBlacklist has no effect without engineBlacklisting';
  }
  if ((options.cancelRedundant || options.maxReschedules !== undefined) && !options.redundantRescheduling) {
    return 'cancelRedundant and maxReschedules have no effect without redundantRescheduling';
  }
  return undefined;
}
