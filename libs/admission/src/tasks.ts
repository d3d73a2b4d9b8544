import { invalid, messageOf } from '@gridloom/errors';
import {
  blobOf,
  Cleanup,
  type Command,
  commandBytes,
  type Dependency,
  durationMs,
  Expansion,
  isEmpty,
  LIMITS,
  Needs,
  type Payload,
  type TaskSpec,
} from '@gridloom/proto';
import { checkConditions } from './conditions.ts';
import { checkIdentifier, checkRange, checkText, YEAR_MS } from './fields.ts';
import { checkFiles } from './files.ts';
import { isGated } from './gatings.ts';

export const BLOB_HASH = /^[0-9a-f]{64}$/;

export function checkPayload(payload: Payload | undefined, field: string): void {
  const hash = blobOf(payload);
  if (hash !== undefined && !BLOB_HASH.test(hash)) throw invalid(`${field}: must be a SHA-256 in lower-case hex`);
  try {
    if (payload?.json !== undefined) JSON.parse(payload.json);
  } catch (error) {
    throw invalid(`${field}: is not JSON: ${messageOf(error)}`);
  }
}

export function checkVariables(env: Record<string, string>, field: string): void {
  for (const [name, value] of Object.entries(env)) {
    if (name === '' || name.includes('=')) throw invalid(`${field}: a name must not be empty or hold "="`);
    checkText(name, field, Infinity);
    checkText(value, field, Infinity);
  }
}

export function checkCommand(command: Command, field: string): void {
  const { run, argv, cwd, env, stdin, persistent } = command;
  if (persistent && stdin === '') throw invalid(`${field}.stdin: a persistent command needs a message`);
  if ((run === '') === (argv.length === 0)) throw invalid(`${field}: give either run or argv`);
  checkRange(command.maxTime && durationMs(command.maxTime), `${field}.maxTime, in ms`, 1, YEAR_MS);
  if (command.expand && persistent) throw invalid(`${field}: a persistent command cannot be expanded`);
  if (argv[0] === '') throw invalid(`${field}.argv[0]: must not be empty`);
  if (
    commandBytes(command) +
      (command.expand ? Expansion.encode(command.expand).finish().length : 0) +
      command.retryOnExitCodes.length >
    LIMITS.commandBytes
  ) {
    throw invalid(`${field}: the command is over the limit of ${LIMITS.commandBytes / 1024} KiB`);
  }
  for (const text of [run, cwd, ...argv]) checkText(text, field, Infinity);
  checkVariables(env, `${field}.env`);
  checkFiles(command, field);
  if (command.files) checkDependencies(command.files.sources, `${field}.inputs`);
}

export function checkNeeds(needs: Needs, field: string): void {
  checkConditions(needs, `${field}.`);
  for (const name of Object.keys(needs.resources)) checkIdentifier(name, `${field}.resources`);
  checkRange(needs.resources.slots, `${field}.resources.slots`, 1, LIMITS.slots);
  checkRange(needs.maxRetries, `${field}.maxRetries`, 0, LIMITS.retries);
  for (const name of needs.features) checkText(name, `${field}.features`);
  for (const tag of needs.limits) checkIdentifier(tag, `${field}.limits`);
}

export function checkLabels(described: { path?: string[]; labels: Record<string, string> }, field: string): void {
  const { path, labels } = described;
  if (Buffer.byteLength(JSON.stringify([path, labels])) > LIMITS.labelBytes)
    throw invalid(`${field}: its path and labels are over the limit of ${LIMITS.labelBytes / 1024} KiB`);
}

export function checkDependencies(after: Dependency[], field: string): void {
  if (after.length > LIMITS.dependencies) throw invalid(`${field}: there may be at most ${LIMITS.dependencies}`);
  for (const { name, range, previous } of after) {
    if (name !== undefined) checkText(name, field);
    checkRange(previous, `${field}.previous`, 1, LIMITS.sessionTasks);
    checkRange(range?.last, `${field}.range.last`, range?.first ?? 0, LIMITS.sessionTasks);
  }
}

function checkPlace(task: TaskSpec, field: string): void {
  const { after, barrier, cleanup, skip, needs, references } = task;
  if (references.length > 0 && (!task.input || cleanup || skip))
    throw invalid(
      `${field}.references: only a function's input may have them, and not that of a cleanup or a skipped task`,
    );
  if (references.length > LIMITS.references)
    throw invalid(`${field}.references: there may be at most ${LIMITS.references}`);
  checkDependencies(after, `${field}.after`);
  if (barrier && (after.length > 0 || cleanup || skip || needs))
    throw invalid(`${field}: a barrier takes nothing but a name and labels`);
  if (cleanup && cleanup !== Cleanup.ALWAYS && cleanup !== Cleanup.UNLESS_FAILED)
    throw invalid(`${field}.cleanup: is not one that a task may have`);
  if (cleanup && (after.length === 0 || after.some(({ sessionId }) => sessionId !== '')))
    throw invalid(`${field}.after: a cleanup must name tasks of its own session`);
}

export function checkData(hashes: string[], field: string): void {
  if (hashes.length > LIMITS.dataElements)
    throw invalid(`${field}: there may be at most ${LIMITS.dataElements} data elements`);
  for (const rawBlob of hashes) checkPayload({ rawBlob }, field);
}

export function checkTasks(tasks: TaskSpec[], takes = { functions: false, commands: true }): void {
  const checkedNeeds = new Set<string>();
  tasks.forEach((task, at) => {
    const { name, affinity, command, input, needs, data } = task;
    const field = `tasks[${at}]`;
    if (name !== '') checkText(name, `${field}.name`);
    if (affinity !== '') checkText(affinity, `${field}.affinity`);
    if (command && !takes.commands) throw invalid(`${field}: a session in a sandbox takes no commands`);
    if (command && data.length > 0) throw invalid(`${field}.data: a command has only its session's data`);
    if (command?.persistent && needs?.resources.gpus) throw invalid(`${field}: a persistent command cannot take GPUs`);
    if (data.length > 0) checkData(data, `${field}.data`);
    if (isGated(task)) checkPlace(task, field);
    if (task.path.length > 0 || !isEmpty(task.labels)) checkLabels(task, field);
    if (command) checkCommand(command, field);
    else if (takes.functions) checkPayload(input, field);
    else if (!task.barrier) throw invalid(`${field}: the session has no module, so it takes commands only`);

    if (!needs) return;
    const key = Buffer.from(Needs.encode(needs).finish()).toString('latin1');
    if (!checkedNeeds.has(key)) checkNeeds(needs, field);
    checkedNeeds.add(key);
  });
}
