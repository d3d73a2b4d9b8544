/** An Alfred or Tractor job script, as a session. */
import { invalid } from '@gridloom/errors';
import {
  Cleanup,
  type Command,
  type Expansion,
  LIMITS,
  type Needs,
  pairsOf,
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
/** How often a command runs again after an exit code of its `-retryrc`. */
const RETRIES = 3;
/** An engine reads an expansion between its heartbeats, so it may take only a fraction of a second. */
const EXPANSION_WORK = 20_000_000;

type Submitter = Pick<Expansion, 'submitter' | 'submitterHasEngine'>;

function needsOf(
  { service, local, settings, command }: Step,
  { submitter, submitterHasEngine }: Submitter,
  jobHasService: boolean,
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
    maxRetries: command.retryOnExitCodes.length > 0 ? RETRIES : undefined,
  });
}

function toTask(
  { step, node, path, isCleanup, after, affinity }: Placed,
  where: Submitter,
  jobHasService: boolean,
): TaskSpec {
  const title = node.title ?? '';
  return TaskSpec.create({
    name: (isCleanup ? `${title} cleanup`.trim() : title).slice(0, LIMITS.nameLength),
    command: { ...step.command, expand: step.expands ? { ...where, limits: step.settings.limits, path } : undefined },
    needs: needsOf(step, where, jobHasService),
    after: pairsOf(after).map((range) => ({ range })),
    cleanup: isCleanup ? Cleanup.UNLESS_FAILED : Cleanup.UNSPECIFIED,
    affinity,
    path,
    labels: { ...node.labels, ...step.labels },
  });
}

/** `work` takes the place of the interpreter's usual budget. */
function readTree(
  text: string,
  reading: Reading,
  defaults: Settings,
  path: string[],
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
    return { tree, placed: layOut(tree.root, path, warn) };
  } catch (error) {
    // Blocks, brackets and expressions each have a limit, but together they can still exhaust the stack.
    if (error instanceof RangeError) throw invalid(`${file}:1:1: the script nests too deeply`);
    throw error instanceof ScriptError
      ? invalid(`${file}:${positionOf(text, Math.max(0, error.at))}: ${error.message}`)
      : error;
  }
}

export function readJob(text: string, reading: Reading, work?: number): Workload {
  const { tree, placed } = readTree(text, reading, { slots: 1, limits: [], env: {} }, [], work);
  if (!tree.hasJob && tree.root.children.length === 0) throw invalid(`${reading.file}:1:1: the script has no Job`);
  const spec = { ...tree.spec, options: SessionOptions.create(tree.options) };
  function* tasks(submitterHasEngine = false): Generator<TaskSpec> {
    const where = { submitter: reading.host ?? '', submitterHasEngine };
    for (const each of placed) yield toTask(each, where, spec.require.length > 0);
  }
  return { format: 'alfred', spec, count: placed.length, tasks, entries: [] };
}

/** The tasks that a command with `-expand` has printed. Their dependencies count from the first of them. */
export function readExpansion(bytes: Uint8Array, { cwd, env }: Command, scope: Expansion): TaskSpec[] {
  const reading = { file: 'stdout', cwd, warn: () => undefined };
  const { tree, placed } = readTree(
    decodeText(bytes, reading.file),
    reading,
    { slots: 1, limits: scope.limits, env },
    scope.path,
    EXPANSION_WORK,
  );
  if (tree.hasJob) throw invalid('it may hold Tasks, but no Job');
  if (placed.length > LIMITS.batchTasks) throw invalid(`it may hold at most ${LIMITS.batchTasks} commands`);
  return placed.map((each) => toTask(each, scope, false));
}
