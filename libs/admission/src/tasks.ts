import { invalid, messageOf } from '@gridloom/errors';
import { blobOf, type Command, commandBytes, LIMITS, Needs, type Payload, type TaskSpec } from '@gridloom/proto';
import type { Shape } from '@gridloom/scheduling';
import { checkConditions, conditionsFrom } from './conditions.ts';
import { checkIdentifier, checkRange, checkText } from './fields.ts';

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

function checkCommand(command: Command, field: string): void {
  const { run, argv, cwd, env, stdin, persistent } = command;
  if (persistent && stdin === '') throw invalid(`${field}.stdin: a persistent command needs a message`);
  if ((run === '') === (argv.length === 0)) throw invalid(`${field}: give either run or argv`);
  if (argv[0] === '') throw invalid(`${field}.argv[0]: must not be empty`);
  if (commandBytes(command) > LIMITS.commandBytes) {
    throw invalid(`${field}: the command is over the limit of ${LIMITS.commandBytes / 1024} KiB`);
  }
  for (const text of [run, cwd, ...argv, ...Object.entries(env).flat()]) checkText(text, field, Infinity);
  if (Object.keys(env).some((name) => name === '' || name.includes('='))) {
    throw invalid(`${field}.env: a name must not be empty or hold "="`);
  }
}

function checkNeeds(needs: Needs, field: string): void {
  checkConditions(needs, `${field}.`);
  for (const name of Object.keys(needs.resources)) checkIdentifier(name, `${field}.resources`);
  checkRange(needs.resources.slots, `${field}.resources.slots`, 1, LIMITS.slots);
  for (const tag of needs.limits) checkIdentifier(tag, `${field}.limits`);
}

export function checkData(hashes: string[], field: string): void {
  if (hashes.length > LIMITS.dataElements)
    throw invalid(`${field}: there may be at most ${LIMITS.dataElements} data elements`);
  for (const rawBlob of hashes) checkPayload({ rawBlob }, field);
}

export function checkTasks(tasks: TaskSpec[], takes = { functions: false, commands: true }): void {
  const checkedNeeds = new Set<string>();
  tasks.forEach(({ name, affinity, command, input, needs, data }, at) => {
    const field = `tasks[${at}]`;
    if (name !== '') checkText(name, `${field}.name`);
    if (affinity !== '') checkText(affinity, `${field}.affinity`);
    if (command && !takes.commands) throw invalid(`${field}: a session in a sandbox takes no commands`);
    if (command && data.length > 0) throw invalid(`${field}.data: a command has only its session's data`);
    if (command?.persistent && needs?.resources.gpus) throw invalid(`${field}: a persistent command cannot take GPUs`);
    if (data.length > 0) checkData(data, `${field}.data`);
    if (command) checkCommand(command, field);
    else if (takes.functions) checkPayload(input, field);
    else throw invalid(`${field}: the session has no module, so it takes commands only`);

    if (!needs) return;
    const key = Buffer.from(Needs.encode(needs).finish()).toString('latin1');
    if (!checkedNeeds.has(key)) checkNeeds(needs, field);
    checkedNeeds.add(key);
  });
}

export function shapeFrom(command: boolean, needs = Needs.create(), ahead: string[] = []): Shape {
  const { slots = 1, ...resources } = needs.resources;
  return {
    kind: command ? 'command' : 'function',
    ...conditionsFrom(needs),
    slots,
    resources: Object.entries(resources).filter(([, amount]) => amount > 0),
    limits: [...new Set(needs.limits)],
    queueJump: needs.queueJump,
    ahead,
  };
}
