import { basename, extname } from 'node:path';
import { invalid } from '@gridloom/errors';
import { LIMITS, type SessionSpec, type TaskSpec } from '@gridloom/proto';
import { readDocument } from './document.ts';
import { type SessionFile, sessionFile, toCommandTasks, toSessionSpec } from './session-schema.ts';
import { readTaskLines } from './task-file.ts';
import { decodeText } from './text.ts';

export const FORMATS = ['tasks', 'alfred', 'session'] as const;
export type Format = (typeof FORMATS)[number];

/** A whole session, already checked. Its tasks are made as they are read, so a large repeat takes no memory. */
export interface Workload {
  spec: SessionSpec;
  count: number;
  tasks(): Iterable<TaskSpec>;
  /** One task for each entry of a session file, so that its conditions can be checked without making every repeat. */
  entries: TaskSpec[];
}

export function detectFormat(file: string, text: string): Format {
  const extension = extname(file).toLowerCase();
  if (['.yaml', '.yml', '.json'].includes(extension)) return 'session';
  if (extension === '.alf' || /^##AlfredToDo|^Job\s+[-{]/m.test(text)) return 'alfred';
  // No command line starts with a quoted key in braces, or with one of a session file's own keys.
  return /^\s*\{\s*"\w+"\s*:/.test(text) || /^(tasks|name|options|priority):(\s|$)/m.test(text) ? 'session' : 'tasks';
}

export function sessionWorkload(session: SessionFile, cwd: string): Workload {
  const count = session.tasks.reduce((sum, { repeat = 1 }) => sum + repeat, 0);
  if (count > LIMITS.sessionTasks) throw invalid(`tasks: a session may have at most ${LIMITS.sessionTasks} tasks`);
  return {
    spec: toSessionSpec(session),
    count,
    entries: session.tasks.flatMap((task) => [...toCommandTasks({ ...task, repeat: undefined }, cwd)]),
    *tasks() {
      for (const task of session.tasks) yield* toCommandTasks(task, cwd);
    },
  };
}

/** `file` is only a name for messages and for the session. Commands run in `cwd` unless they say otherwise. */
export function readWorkload(bytes: Uint8Array, file: string, cwd: string, format?: Format): Workload {
  const text = decodeText(bytes, file);
  const name = basename(file).slice(0, LIMITS.nameLength);
  switch (format ?? detectFormat(file, text)) {
    case 'alfred':
      throw invalid(`${file}: Alfred job scripts are not supported`);
    case 'session':
      return sessionWorkload({ name, ...readDocument(text, file, sessionFile) }, cwd);
    case 'tasks': {
      const tasks = (): Generator<TaskSpec> => readTaskLines(text, file, cwd);
      let count = 0;
      for (const lines = tasks(); !lines.next().done;) count++;
      return { spec: toSessionSpec({ name }), count, tasks, entries: [] };
    }
  }
}
