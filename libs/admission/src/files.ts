/** Commands that have inputs or outputs. */
import { invalid } from '@gridloom/errors';
import {
  type Command,
  type Dependency,
  LIMITS,
  mergeRanges,
  Needs,
  pairsOf,
  patternFault,
  type TaskSpec,
} from '@gridloom/proto';

/** Of one batch, whose every task may name the same scattered ones. */
const SOURCE_RUNS = 1_000_000;

export const hasFiles = ({ command }: TaskSpec): boolean => command?.files !== undefined;

export function checkFiles({ files, cwd, persistent, expand }: Command, field: string): void {
  if (!files) return;
  if (cwd !== '') throw invalid(`${field}.cwd: a command with inputs or outputs runs in a fresh folder`);
  if (persistent || expand)
    throw invalid(`${field}: a command with inputs or outputs can be neither persistent nor expanded`);
  for (const pattern of files.outputs) {
    const fault = patternFault(pattern);
    if (fault !== undefined) throw invalid(`${field}.outputs: ${fault}`);
  }
  if (files.sources.some(({ sessionId }) => sessionId !== ''))
    throw invalid(`${field}.inputs: files come only from tasks of the same session`);
}

/** Makes a task wait for those whose files it takes, and keeps it from engines that would run it without them. */
export function withFileNeeds(task: TaskSpec): TaskSpec {
  const files = task.command?.files;
  if (!files) return task;
  const needs = task.needs ?? Needs.create();
  const features = [...new Set([...needs.features, 'files'])];
  return { ...task, after: [...task.after, ...files.sources], needs: { ...needs, features } };
}

/** Turns sources into ranges, so that a name means to the engine what it meant when the task was submitted. */
export function withSourceRanges(
  tasks: TaskSpec[],
  rangesOf: (dependency: Dependency, at: number) => number[],
): TaskSpec[] {
  let runs = 0;
  return tasks.map((task, at) => {
    const { command } = task;
    if (!command?.files?.sources.length) return task;
    const ranges = pairsOf(mergeRanges(command.files.sources.flatMap((source) => rangesOf(source, at))));
    if (ranges.length > LIMITS.dependencies || (runs += ranges.length) > SOURCE_RUNS)
      throw invalid(`tasks[${at}].inputs: its tasks lie in too many separate runs; submit those of one name together`);
    const sources = ranges.map((range) => ({ sessionId: '', range }));
    return { ...task, command: { ...command, files: { ...command.files, sources } } };
  });
}
