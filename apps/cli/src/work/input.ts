/** From a file and the flags to what will be submitted. */
import { randomInt } from 'node:crypto';
import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, join } from 'node:path';
import { invalid, messageOf } from '@gridloom/errors';
import { decodeText, EarlierRuns, type Reading, readWorkload, type Workload } from '@gridloom/formats';
import { OnFailure, SessionOptions, type TaskSpec } from '@gridloom/proto';
import type { RunOptions } from '../commands/work.ts';
import { readInput } from '../files.ts';
import { note, printable } from '../terminal/output.ts';
import { readStdin, type Streamed } from './stdin.ts';

export type Tasks = Iterable<TaskSpec> | AsyncIterable<TaskSpec>;

export interface Input extends Omit<Streamed, 'tasks'> {
  tasks(submitterHasEngine: boolean): Tasks;
  /** The run's name, with its folder if `--prefix` gave one. */
  prefix: string;
  earlier: EarlierRuns | undefined;
}

const TASK_FILE_FLAGS = {
  prefix: '--prefix',
  resumeFrom: '--resume-from',
  cpusPerTask: '--cpus-per-task',
  taskLimit: '--task-limit',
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
    const task = earlier?.applyTo(given, index) ?? given;
    if (task.command && !task.skip && ++taken > limit) {
      note(`the limit of ${limit} tasks is reached; task ${index} and those after it are left for --resume-from`);
      break;
    }
    index++;
    yield task;
  }
  if (earlier?.changed)
    warn(`${earlier.changed} recorded tasks have another command now, so they run again; --force-resume skips them`);
}

/** Compiling conditions takes a large library, so it is loaded only for a file that may need it. */
async function checkFully(workload: Workload, file: string): Promise<void> {
  const { spec, entries, format } = workload;
  if (
    format !== 'alfred' &&
    spec.require.length + spec.prefer.length === 0 &&
    !entries.some(({ needs, labels }) => needs ?? Object.keys(labels)[0])
  )
    return;
  const { checkSessionSpec, checkTasks } = await import('@gridloom/admission');
  try {
    checkSessionSpec(spec);
    checkTasks(format === 'alfred' ? [...workload.tasks()] : entries);
  } catch (error) {
    throw invalid(`${file}: ${messageOf(error)}`);
  }
}

async function read(reading: Reading, fromStdin: boolean): Promise<Omit<Streamed, 'tasks'> & Pick<Input, 'tasks'>> {
  const given = fromStdin ? await readStdin(reading) : (await readInput(reading.file)).bytes;
  if (!Buffer.isBuffer(given)) return given;
  const workload = readWorkload(given, reading);
  await checkFully(workload, reading.file);
  return { ...workload, stop: () => undefined, fault: () => undefined };
}

/** A file is checked whole before any of it runs. Only a task file on stdin runs as it comes. */
export async function loadInput(file: string, options: RunOptions): Promise<Input> {
  const name = file === '-' ? 'stdin' : file;
  const prefix = prefixOf(name, options.prefix);
  const earlier = await readEarlier(options);
  const { format, cpusPerTask: coresPerTask, taskLimit } = options;
  const source = await read(
    { file: name, cwd: process.cwd(), host: hostname(), format, warn, jobId: basename(prefix), coresPerTask },
    file === '-',
  );

  const [, flag] = Object.entries(TASK_FILE_FLAGS).find(([key]) => key in options) ?? [];
  if (flag && source.format !== 'tasks') throw invalid(`${flag} is for task files, and ${name} is not one`);
  if (options.statusHeader && options.prefix === undefined) throw invalid('--status-header needs --prefix');
  const { spec } = source;
  spec.name = options.name ?? spec.name;
  spec.pool = options.pool ?? spec.pool;
  spec.priority = options.priority ?? spec.priority;
  const own = (spec.options = SessionOptions.create(spec.options));
  own.maxRetries = options.maxRetries ?? own.maxRetries;
  own.maxPerEngine = options.tasksPerNode ?? own.maxPerEngine;
  if (options.failFast) Object.assign(own, { onFailure: OnFailure.CANCEL, maxFailures: 1 });

  if (!earlier && !taskLimit) return { ...source, prefix, earlier };
  return {
    ...source,
    prefix,
    earlier,
    count: taskLimit ? 0 : source.count,
    tasks: () => selected(source.tasks(false), earlier, taskLimit || Infinity),
  };
}
