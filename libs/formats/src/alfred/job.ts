/** An Alfred or Tractor job script, as a session. */
import { randomUUID } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import {
  Cleanup,
  type Command,
  type Expansion,
  LIMITS,
  type Needs,
  pairsOf,
  type Postscript,
  SessionOptions,
  TaskSpec,
} from '@gridloom/proto';
import type { ConditionInput } from '../conditions.ts';
import { toNeeds } from '../session/needs.ts';
import { decodeText, positionOf } from '../text.ts';
import type { Reading, Workload } from '../workload.ts';
import type { Warn } from './options.ts';
import { layOut, type Placed } from './order.ts';
import type { Settings } from './settings.ts';
import { ScriptError } from './tcl/scanner.ts';
import { JobTree, type Step } from './tree.ts';

const MAX_LENGTH = 64 * 1024 * 1024;
const MAX_WARNINGS = 20;
/** How often a command runs again after an exit code of its `-retryrc`, unless the submitter says. */
const RETRIES = 3;
/** An engine reads an expansion between its heartbeats, so it may take only a fraction of a second. */
const EXPANSION_WORK = 20_000_000;

/** What holds for all commands of a job, those that are printed later included. */
type JobFacts = Pick<Expansion, 'submitter' | 'submitterHasEngine' | 'jobHasService' | 'maxRetries'>;

function needsOf(
  { local, settings, command }: Step,
  service: Step['service'],
  { submitter, submitterHasEngine, jobHasService, maxRetries = RETRIES }: JobFacts,
): Needs | undefined {
  const here: ConditionInput[] = submitterHasEngine ? [{ property: 'hostname', op: 'equal', value: submitter }] : [];
  // The submitter's machine may not offer the service, and then the command could run nowhere.
  const pinned = service?.local ?? (local && !jobHasService);
  const require = [...(service?.condition ? [service.condition] : []), ...(pinned ? here : [])];
  return toNeeds({
    require: require.length > 0 ? require : undefined,
    prefer: local && !pinned && submitterHasEngine ? here : undefined,
    resources: settings.slots > 1 ? { slots: settings.slots } : undefined,
    limits: settings.limits.length > 0 ? settings.limits : undefined,
    maxRetries: command.retryOnExitCodes.length > 0 ? maxRetries : undefined,
  });
}

function toTask({ step, node, path, isCleanup, after, affinity, service }: Placed, facts: JobFacts): TaskSpec {
  const title = node.title ?? '';
  return TaskSpec.create({
    name: (isCleanup ? `${title} cleanup`.trim() : title).slice(0, LIMITS.nameLength),
    command: { ...step.command, expand: step.expansion && { ...facts, ...step.expansion, path } },
    needs: needsOf(step, service, facts),
    after: pairsOf(after).map((range) => ({ range })),
    cleanup: isCleanup ? Cleanup.UNLESS_FAILED : Cleanup.UNSPECIFIED,
    affinity,
    path,
    labels: { ...node.labels, ...step.labels },
  });
}

/** Where a script's tasks go in their session. */
interface Graft {
  defaults: Settings;
  path: string[];
  tagPrefix: string;
}

/** `work` takes the place of the interpreter's usual budget. */
function readTree(
  text: string,
  reading: Reading,
  { defaults, path, tagPrefix }: Graft,
  work?: number,
): { tree: JobTree; placed: Placed[] } {
  const { file, cwd } = reading;
  if (text.length > MAX_LENGTH) throw invalid(`${file}: it is over ${MAX_LENGTH / 2 ** 20} MiB; use Iterate`);
  const said = new Set<string>();
  const warn: Warn = (at, message) => {
    if (said.size >= MAX_WARNINGS || said.has(message)) return;
    said.add(message);
    reading.warn(`${file}:${positionOf(text, at)}: ${message}`);
  };
  try {
    const tree = new JobTree(cwd, defaults, warn, work);
    tree.tcl.run({ text, source: text, at: -1 });
    return { tree, placed: layOut(tree.root, path, warn, tagPrefix) };
  } catch (error) {
    // Blocks, brackets and expressions each have a limit, but together they can still exhaust the stack.
    if (error instanceof RangeError) throw invalid(`${file}:1:1: the script nests too deeply`);
    throw error instanceof ScriptError
      ? invalid(`${file}:${positionOf(text, Math.max(0, error.at))}: ${error.message}`)
      : error;
  }
}

export function readJob(text: string, reading: Reading, work?: number): Workload {
  const { tree, placed } = readTree(
    text,
    reading,
    { defaults: { slots: 1, limits: [], env: {} }, path: [], tagPrefix: '' },
    work,
  );
  if (!tree.hasJob && tree.root.children.length === 0) throw invalid(`${reading.file}:1:1: the script has no Job`);
  const factsWith = (submitterHasEngine: boolean): JobFacts => ({
    submitter: reading.host ?? '',
    submitterHasEngine,
    jobHasService: tree.spec.require.length > 0,
    maxRetries: reading.maxRetries,
  });
  function* tasks(submitterHasEngine = false): Generator<TaskSpec> {
    const facts = factsWith(submitterHasEngine);
    for (const each of placed) yield toTask(each, facts);
  }
  const postscripts = (submitterHasEngine: boolean): Postscript[] =>
    tree.postscripts.map(({ step, when }) => ({
      command: step.command,
      when,
      needs: needsOf(step, step.service, factsWith(submitterHasEngine)),
    }));
  const spec = { ...tree.spec, options: SessionOptions.create(tree.options), postscripts: postscripts(false) };
  return { format: 'alfred', spec, count: placed.length, tasks, postscripts, paused: tree.paused, entries: [] };
}

/** The tasks that a command with `-expand` has printed. Their dependencies count from the first of them. */
export function readExpansion(
  bytes: Uint8Array,
  { cwd, cwdOptional, env }: Command,
  scope: Expansion,
  warn: Reading['warn'] = () => undefined,
): TaskSpec[] {
  const reading = { file: 'stdout', cwd, warn };
  const defaults = { slots: scope.slots || 1, limits: scope.limits, env };
  const graft = { defaults, path: scope.path, tagPrefix: randomUUID() };
  const { tree, placed } = readTree(decodeText(bytes, reading.file), reading, graft, EXPANSION_WORK);
  if (tree.hasJob) throw invalid('it may hold Tasks, but no Job');
  if (placed.length > LIMITS.batchTasks) throw invalid(`it may hold at most ${LIMITS.batchTasks} commands`);
  const tasks = placed.map((each) => toTask(each, scope));
  return tasks.map((task) => (task.command ? { ...task, command: { ...task.command, cwdOptional } } : task));
}
