import { isAbsolute } from 'node:path';
import { invalid } from '@gridloom/errors';
import { TIME_OF_DAY } from '@gridloom/formats';
import {
  Command,
  DEFAULT_POOL,
  DEFAULT_PRIORITY,
  durationMs,
  LIMITS,
  PostscriptWhen,
  type Recycling,
  SessionOptions as OptionsMessage,
  SessionSpec as SpecMessage,
} from '@gridloom/proto';
import { checkConditions } from './conditions.ts';
import { checkIdentifier, checkPoolName, checkRange, checkText, parseUrl, YEAR_MS } from './fields.ts';
import { checkHost } from './hosts.ts';
import { ON_FAILURE_NAMES, optionsFrom, SELECTION_NAMES } from './scheduling-terms.ts';
import {
  checkCommand,
  checkData,
  checkDependencies,
  checkLabels,
  checkNeeds,
  checkPayload,
  checkVariables,
} from './tasks.ts';

export { checkPoolName, checkRange, checkText, parseUrl };

/** Of a session's variables together. With a command's own, they stay well within what Linux gives a process. */
const ENV_BYTES = 256 * 1024;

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
  checkRange(message.maxOutput || undefined, 'options.maxOutput, in bytes', 1, 2 ** 40);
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

function checkSurroundings({ env, cwd, submitterCwd }: SpecMessage): void {
  for (const [field, path] of Object.entries({ cwd, submitterCwd })) {
    checkText(path, field, LIMITS.pathLength);
    if (path !== '' && !isAbsolute(path)) throw invalid(`${field}: must be an absolute path`);
  }
  checkVariables(env, 'env');
  let total = 0;
  for (const [name, value] of Object.entries(env)) {
    const bytes = Buffer.byteLength(`${name}=${value}`);
    if (bytes > LIMITS.commandBytes)
      throw invalid(`env: ${name.slice(0, 100)} is over the limit of ${LIMITS.commandBytes / 1024} KiB`);
    total += bytes;
  }
  if (total > ENV_BYTES) throw invalid(`env: the variables are over the limit of ${ENV_BYTES / 1024} KiB`);
}

function checkWorkflow(spec: SpecMessage): void {
  const { after, startAt, delay, perEngine, cleanup, postscripts, pathMaps } = spec;
  checkDependencies(after, 'after');
  if (after.some(({ sessionId }) => sessionId === '')) throw invalid('after: a session waits only for other sessions');
  checkRange(startAt?.getUTCFullYear(), "startAt's year", 1970, 9999);
  checkRange(delay && durationMs(delay), 'delay, in ms', 0, YEAR_MS);
  checkLabels(spec, 'the session');
  postscripts.forEach(({ when, needs }, at) => {
    if (when < PostscriptWhen.UNSPECIFIED || when > PostscriptWhen.ERROR)
      throw invalid(`postscripts[${at}].when: is unknown`);
    if (needs) checkNeeds(needs, `postscripts[${at}]`);
  });
  const lists = {
    'perEngine.start': perEngine?.start ?? [],
    'perEngine.stop': perEngine?.stop ?? [],
    cleanup,
    postscripts: postscripts.map(({ command }) => command ?? Command.create()),
  };
  for (const [field, commands] of Object.entries(lists)) {
    commands.forEach((command, at) => {
      checkCommand(command, `${field}[${at}]`);
      if (spec.options?.sandbox) throw invalid(`${field}: a session in a sandbox takes no commands`);
      if (command.files) throw invalid(`${field}[${at}]: only a task can have inputs or outputs`);
      if (command.persistent || command.expand)
        throw invalid(`${field}[${at}]: it can be neither persistent nor expanded`);
    });
  }
  if (
    SpecMessage.encode(SpecMessage.create({ perEngine, cleanup, postscripts, pathMaps })).finish().length >
    LIMITS.sessionCommandBytes
  )
    throw invalid(
      `perEngine, cleanup, the postscripts and the path maps are over the limit of ${LIMITS.sessionCommandBytes / 1024} KiB`,
    );
}

/** Returns the spec with its pool and priority filled in. */
export function checkSessionSpec(given = SpecMessage.create()): SpecMessage {
  const spec = { ...given, pool: given.pool || DEFAULT_POOL, priority: given.priority ?? DEFAULT_PRIORITY };
  checkText(spec.name, 'name');
  checkText(spec.webhook, 'webhook', 2048);
  if (spec.webhook !== '') parseUrl(spec.webhook, 'webhook');
  checkPoolName(spec.pool);
  checkRange(spec.priority, 'priority', 0, LIMITS.priority);
  if (spec.options) checkOptions(spec.options);
  checkConditions(spec);
  checkSurroundings(spec);
  checkWorkflow(spec);
  if (spec.environment) {
    if (spec.environment.module !== '') checkPayload({ rawBlob: spec.environment.module }, 'environment.module');
    checkText(spec.environment.id, 'environment.id');
    checkPayload(spec.environment.init, 'environment.init');
    if (spec.environment.host) checkHost(spec.environment.host, spec.environment.module);
  }
  checkData(Object.values(spec.data), 'data');
  for (const name of Object.keys(spec.data)) checkIdentifier(name, 'data');
  return spec;
}

/** They are about hosts, which only functions have. */
const HOST_OPTIONS = ['hostMemoryLimit', 'recycle', 'keepHostOnFailure'] as const;

/**
 * Options that were given but do nothing. They are allowed, so that the option that they need can be toggled, and so
 * that sessions of functions and of commands can share their options.
 */
export function idleOptionsWarning(options = OptionsMessage.create(), takesFunctions = true): string | undefined {
  const idle: string[] = [];
  if (options.failuresBeforeBlacklist > 0 && !options.engineBlacklisting)
    idle.push('failuresBeforeBlacklist has no effect without engineBlacklisting');
  if ((options.cancelRedundant || options.maxReschedules !== undefined) && !options.redundantRescheduling)
    idle.push('cancelRedundant and maxReschedules have no effect without redundantRescheduling');
  const ofHosts = takesFunctions ? [] : HOST_OPTIONS.filter((name) => options[name]);
  if (ofHosts.length > 0) {
    const hint = options.hostMemoryLimit > 0 ? '; "ulimit -v" limits the memory of a command' : '';
    const verb = ofHosts.length > 1 ? 'have' : 'has';
    idle.push(`${ofHosts.join(' and ')} ${verb} no effect on commands, which do not run in hosts${hint}`);
  }
  return idle.length > 0 ? idle.join('; ') : undefined;
}
