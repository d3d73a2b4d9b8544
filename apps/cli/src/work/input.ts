/** From a file and the flags to what will be submitted. */
import { randomInt } from 'node:crypto';
import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, join } from 'node:path';
import { invalid, messageOf } from '@gridloom/errors';
import type { InputFiles } from '@gridloom/files';
import { decodeText, EarlierRuns, type Reading, readWorkload, toFiles, type Workload } from '@gridloom/formats';
import { type Files, OnFailure, patternFault, SessionOptions, type SessionSpec, type TaskSpec } from '@gridloom/proto';
import { readInput } from '../files.ts';
import type { RunOptions } from '../options.ts';
import { sizeFlag } from '../quantities.ts';
import { note, printable } from '../terminal/output.ts';
import { readStdin, type Streamed } from './stdin.ts';
import { sessionVariables } from './variables.ts';

export type Tasks = Iterable<TaskSpec> | AsyncIterable<TaskSpec>;

interface Source extends Omit<Streamed, 'tasks'>, Pick<Workload, 'postscripts' | 'paused' | 'entries'> {
  tasks(submitterHasEngine: boolean): Tasks;
  /** Enough of its tasks to check them all. */
  samples(): TaskSpec[];
}

export interface Input extends Source {
  /** The run's name, with its folder if `--prefix` gave one. */
  prefix: string;
  earlier: EarlierRuns | undefined;
  /** The `inputs` and `outputs` of its tasks, if any has some, and the files here that they name. */
  files: { wanted: Files[]; inputs: InputFiles } | undefined;
  /** Of options that do nothing. */
  warning: string | undefined;
  /** The machines of the engines, if this run starts them. */
  ownHosts?: string[];
  /** Whether the engines have this process's variables. */
  enginesInherit?: boolean;
}

const TASK_FILE_FLAGS = {
  prefix: '--prefix',
  resumeFrom: '--resume-from',
  cpusPerTask: '--cpus-per-task',
  taskLimit: '--task-limit',
  input: '--input',
  output: '--output',
} as const;

export const warn = (message: string): void => note(`warning: ${printable(message)}`);

function prefixOf(name: string, given: string | undefined): string {
  const isFolder =
    given === undefined || given.endsWith('/') || statSync(given, { throwIfNoEntry: false })?.isDirectory();
  if (!isFolder) return given;
  const time = new Date().toISOString().replace(/\D/g, '').slice(2, 14);
  return join(given ?? '', `${basename(name)}_disBatch_${time}_${randomInt(100, 1000)}`);
}

async function readEarlier({
  resumeFrom,
  retry = false,
  forceResume = false,
}: RunOptions): Promise<EarlierRuns | undefined> {
  if (!resumeFrom && (retry || forceResume))
    throw invalid(`${retry ? '--retry' : '--force-resume'} needs --resume-from`);
  if (!resumeFrom) return undefined;
  const earlier = new EarlierRuns({ retry, force: forceResume });
  for (const file of resumeFrom) earlier.read(decodeText((await readInput(file)).bytes, file), file, warn);
  return earlier;
}

/** Marks what earlier runs have done, and stops at the limit. */
async function* selected(tasks: Tasks, earlier: EarlierRuns | undefined, limit: number): AsyncGenerator<TaskSpec> {
  let [index, taken] = [0, 0];
  for await (const given of tasks) {
    const failedBefore = earlier?.failed;
    const task = earlier?.applyTo(given, index) ?? given;
    if (task.command && earlier?.rowOf(index) === undefined && ++taken > limit) {
      note(`the limit of ${limit} tasks is reached; task ${index} and those after it are left for --resume-from`);
      break;
    }
    if (earlier?.failed === 1 && failedBefore === 0)
      warn(`task ${index} failed in an earlier run; it and any like it count as failed, unless -R runs them again`);
    index++;
    yield task;
  }
  if (earlier?.changed)
    warn(`${earlier.changed} recorded tasks have another command now, so they run again; --force-resume skips them`);
}

async function read(reading: Reading, fromStdin: boolean): Promise<Source> {
  const given = fromStdin ? await readStdin(reading) : (await readInput(reading.file)).bytes;
  if (!Buffer.isBuffer(given)) return { ...given, entries: [], samples: () => [] };
  const workload = readWorkload(given, reading);
  const samples = () => (workload.format === 'alfred' ? [...workload.tasks()] : workload.entries);
  return { ...workload, samples, stop: () => undefined, fault: () => undefined };
}

function applyFlags(spec: SessionSpec, options: RunOptions): void {
  spec.name = options.name ?? spec.name;
  spec.pool = options.pool ?? spec.pool;
  spec.priority = options.priority ?? spec.priority;
  spec.env = sessionVariables(spec.env, options);
  const own = (spec.options = SessionOptions.create(spec.options));
  own.maxRetries = options.maxRetries ?? own.maxRetries;
  own.maxPerEngine = options.tasksPerNode ?? own.maxPerEngine;
  if (options.maxOutput !== undefined)
    own.maxOutput = Math.max(1, Math.ceil(sizeFlag('--max-output', options.maxOutput)));
  if (options.failFast) Object.assign(own, { onFailure: OnFailure.CANCEL, maxFailures: 1 });
}

/** A path that starts with this folder's is taken for the rest, since that is how shells complete it. */
function filesOfFlags({ input, output }: RunOptions): Files | undefined {
  const checked = (flag: string, given: string): string => {
    const pattern = given.startsWith(`${process.cwd()}/`) ? given.slice(process.cwd().length + 1) || '.' : given;
    const fault = patternFault(pattern);
    if (fault !== undefined) throw invalid(`${flag}: ${fault}`);
    return pattern;
  };
  return toFiles({
    inputs: input?.map((path) => checked('--input', path)),
    outputs: output?.map((glob) => checked('--output', glob)),
  });
}

async function findInputs(wanted: Files[]): Promise<Input['files']> {
  if (wanted.length === 0) return undefined;
  const inputs = new (await import('@gridloom/files')).InputFiles(process.cwd());
  await inputs.check(wanted);
  return { wanted, inputs };
}

/** Returns the warning that a grid would give. */
async function check(source: Source, file: string): Promise<string | undefined> {
  const { checkSession, idleOptionsWarning } = await import('./check.ts');
  try {
    checkSession(source.spec, source.samples());
  } catch (error) {
    throw invalid(`${file}: ${messageOf(error)}`);
  }
  return idleOptionsWarning(source.spec.options, false);
}

/** A file is checked whole before any of it runs. Only a task file on stdin runs as it comes. */
export async function loadInput(file: string, options: RunOptions): Promise<Input> {
  const name = file === '-' ? 'stdin' : file;
  if (file === '-' && options.resumeFrom?.includes('-'))
    throw invalid('stdin cannot be both the tasks and --resume-from');
  const prefix = prefixOf(name, options.prefix);
  const earlier = await readEarlier(options);
  const { format, cpusPerTask: coresPerTask, taskLimit, maxRetries } = options;
  const flagged = filesOfFlags(options);
  const source = await read(
    {
      file: name,
      cwd: process.cwd(),
      host: hostname(),
      format,
      warn,
      jobId: basename(prefix),
      coresPerTask,
      files: flagged,
      maxRetries,
    },
    file === '-',
  );

  const [, flag] = Object.entries(TASK_FILE_FLAGS).find(([key]) => key in options) ?? [];
  if (flag && source.format !== 'tasks') throw invalid(`${flag} is for task files, and ${name} is not one`);
  if (options.statusHeader && options.prefix === undefined) throw invalid('--status-header needs --prefix');
  applyFlags(source.spec, options);
  // A task file's reader has checked its tasks, and a grid checks the rest as the session opens.
  const warning = source.format !== 'tasks' || options.dryRun ? await check(source, name) : undefined;

  const wanted = flagged ? [flagged] : source.entries.flatMap(({ command }) => command?.files ?? []);
  const input = { ...source, prefix, earlier, warning, files: await findInputs(wanted) };
  if (!earlier && !taskLimit) return input;
  return {
    ...input,
    count: taskLimit ? 0 : source.count,
    tasks: () => selected(source.tasks(false), earlier, taskLimit || Infinity),
  };
}
