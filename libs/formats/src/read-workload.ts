import { basename, extname } from 'node:path';
import { invalid } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto';
import { readJob } from './alfred/job.ts';
import { readTaskFile } from './disbatch/task-file.ts';
import { readDocument } from './document.ts';
import { type CommandInput, homeOf, toCommandTasks } from './session/commands.ts';
import { TaskGraph } from './session/graph.ts';
import { type SessionFile, sessionFile, sessionShape, toSessionSpec } from './session/session.ts';
import { decodeText } from './text.ts';
import type { Format, Reading, Workload } from './workload.ts';

const SESSION_KEY = new RegExp(`^(tasks|${Object.keys(sessionShape).join('|')}):(\\s|$)`, 'm');

function detectFormat(file: string, text: string): Format {
  const extension = extname(file).toLowerCase();
  if (['.yaml', '.yml', '.json'].includes(extension)) return 'session';
  if (extension === '.alf' || /^##AlfredToDo|^[ \t]*Job\s+[-{\\]/m.test(text)) return 'alfred';
  // No command line starts with a quoted key in braces, or with one of a session file's own keys.
  return /^\s*\{\s*"\w+"\s*:/.test(text) || SESSION_KEY.test(text) ? 'session' : 'tasks';
}

/** Whether text that starts so is a task file whatever follows, or undefined if it has only comments yet. */
export function startsTaskFile(start: string): boolean | undefined {
  if (detectFormat('', start) !== 'tasks') return false;
  const [first] = /^[ \t]*[^#\s].*|^#DISBATCH.*/m.exec(start) ?? [];
  if (first === undefined) return undefined;
  return !/^\s*(\{\s*$|---|%YAML|Job\b|(Task|Assign|Iterate|foreach)\s|set\s+\w|(for|if)\s+\{)/.test(first);
}

export function sessionWorkload(session: SessionFile, submitterCwd: string): Workload {
  const spec = toSessionSpec(session, submitterCwd);
  const home = homeOf(spec.cwd, submitterCwd);
  const graph = new TaskGraph(session.tasks);
  if (graph.count > LIMITS.sessionTasks)
    throw invalid(`tasks: a session may have at most ${LIMITS.sessionTasks} tasks`);
  const tasksOf = (task: CommandInput) => toCommandTasks(task, home, graph.dependenciesOf(task), graph.sourcesOf(task));
  return {
    format: 'session',
    spec,
    count: graph.count,
    entries: session.tasks.flatMap((task) => [...tasksOf({ ...task, repeat: task.repeat ? 1 : undefined })]),
    *tasks() {
      for (const task of session.tasks) yield* tasksOf(task);
    },
  };
}

function readSessionFile(text: string, { file, cwd, maxRetries }: Reading): Workload {
  const session = readDocument(text, file, sessionFile);
  for (const task of session.tasks) if (task.maxRetries !== undefined) task.maxRetries = maxRetries ?? task.maxRetries;
  return sessionWorkload(session, cwd);
}

const READERS = { tasks: readTaskFile, alfred: readJob, session: readSessionFile };

export function readWorkload(bytes: Uint8Array, reading: Reading): Workload {
  const { file } = reading;
  const text = decodeText(bytes, file);
  const workload = READERS[reading.format ?? detectFormat(file, text)](text, reading);
  workload.spec.name ||= basename(file).slice(0, LIMITS.nameLength);
  return workload;
}
