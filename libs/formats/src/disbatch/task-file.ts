/** A task file: one command a line, with disBatch's directives and variables. A task's index is its disBatch id. */
import { basename } from 'node:path';
import { invalid } from '@gridloom/errors';
import { Command, commandBytes, LIMITS, Needs, SessionSpec, TaskSpec } from '@gridloom/proto';
import { literal, placeholder } from '../placeholders.ts';
import { COMMAND_TOO_LONG } from '../session/commands.ts';
import { linesOf } from '../text.ts';
import type { Reading, Workload } from '../workload.ts';
import { type Line, readLine } from './lines.ts';
import { scriptSignIn, shebangSignIn } from './script-signs.ts';

/** The tasks of one line. */
interface Entry {
  count: number;
  task(at: number): TaskSpec;
}

/** Room for what the variables of a later repeat may add. */
const DIGITS_BYTES = 64;
const padded = (value: number): string =>
  value < 0 ? `-${String(-value).padStart(5, '0')}` : String(value).padStart(6, '0');

/** Takes a file piece by piece, so that one from stdin can run while it is written. */
export class TaskFileReader {
  /** It is complete once there is a task. */
  readonly spec = SessionSpec.create({ options: {} });
  count = 0;
  lines = 0;
  private readonly affixes = { prefix: '', suffix: '' };
  private readonly plain: TaskSpec;
  private readonly command: Command;

  /** `looksForScript` lasts until the first sign of one, since the same advice holds for all. */
  constructor(
    private readonly reading: Reading,
    private looksForScript = true,
  ) {
    const { file, cwd, jobId = basename(file), coresPerTask = 1 } = reading;
    const env = {
      DISBATCH_JOBID: literal(jobId),
      DISBATCH_NAMETASKS: literal(basename(file)),
      DISBATCH_ENGINE_RANK: placeholder('rank'),
      DISBATCH_CYLINDER_RANK: placeholder('slot'),
      DISBATCH_CORES_PER_TASK: String(coresPerTask),
    };
    this.command = Command.create({ cwd, cwdOptional: true, env, substitute: true });
    this.plain = TaskSpec.create({
      needs: coresPerTask > 1 ? Needs.create({ resources: { slots: Math.ceil(coresPerTask) } }) : undefined,
    });
  }

  /** `text` is whole lines. */
  *entries(text: string): Generator<Entry> {
    for (const given of linesOf(text)) {
      if (++this.lines === 1 && this.looksForScript) this.warnOfScript(shebangSignIn(given));
      const entry = this.take(readLine(given), given);
      if (!entry) continue;
      if ((this.count += entry.count) > LIMITS.sessionTasks)
        throw this.refusal(`a session may have at most ${LIMITS.sessionTasks} tasks`);
      yield entry;
    }
  }

  *tasks(text: string): Generator<TaskSpec> {
    for (const entry of this.entries(text)) for (let at = 0; at < entry.count; at++) yield entry.task(at);
  }

  private refusal(message: string): Error {
    return invalid(`${this.reading.file}:${this.lines}:1: ${message}`);
  }

  private warn(message: string): void {
    this.reading.warn(`${this.reading.file}:${this.lines}:1: ${message}`);
  }

  private warnOfScript(sign: string | undefined): void {
    if (sign === undefined) return;
    this.looksForScript = false;
    this.warn(`${sign}, or run a whole script as one task: echo 'bash SCRIPT' | gridloom run -`);
  }

  private take(line: Line, given: string): Entry | undefined {
    const { lines, count: first } = this;
    switch (line.kind) {
      case 'nothing':
        return undefined;
      case 'unknown':
        this.warn(`skipped an unknown directive: ${given.slice(0, 100)}`);
        return undefined;
      case 'misspelt':
        this.warn('this is a comment; a directive starts in the first column, with #DISBATCH and one plain space');
        return undefined;
      case 'prefix':
      case 'suffix':
        return void (this.affixes[line.kind] = line.text);
      case 'start':
      case 'stop': {
        if (first > 0) throw this.refusal('PERENGINE must come before the first task');
        const commands = (this.spec.perEngine ??= { start: [], stop: [] })[line.kind];
        return void commands.push(this.commandOf(this.joined(line.text), commands.length, lines, -1));
      }
      case 'barrier': {
        if (line.key.length > LIMITS.nameLength)
          throw this.refusal(`a barrier's key may have at most ${LIMITS.nameLength} characters`);
        if (!line.check && /^check(\s|$)/i.test(line.key))
          this.warn('this barrier checks nothing; CHECK must be in capitals, after one space');
        const labels = { line: String(lines), directive: given.slice(0, 2 * LIMITS.nameLength) };
        return { count: 1, task: () => TaskSpec.create({ name: line.key, barrier: { check: line.check }, labels }) };
      }
      case 'tasks': {
        const { count, start, step } = line;
        if (!Number.isSafeInteger(start + step * count)) throw this.refusal('the numbers of this repeat are too large');
        const run = this.joined(line.text);
        const { files } = this.reading;
        const task = (at: number): TaskSpec => {
          const command = this.commandOf(run, first + at, lines, start + at * step);
          return { ...this.plain, command: files ? { ...command, cwd: '', cwdOptional: false, files } : command };
        };
        return { count, task };
      }
    }
  }

  private joined(text: string): string {
    const run = this.affixes.prefix + text + this.affixes.suffix;
    const mayBeLong = 3 * (run.length + this.reading.cwd.length) > LIMITS.commandBytes / 2;
    if (mayBeLong && commandBytes(this.commandOf(run, 0, 0, 0)) + DIGITS_BYTES > LIMITS.commandBytes)
      throw this.refusal(COMMAND_TOO_LONG);
    if (this.looksForScript) this.warnOfScript(scriptSignIn(run));
    return run;
  }

  private commandOf(run: string, id: number, line: number, repeat: number): Command {
    const env = {
      ...this.command.env,
      DISBATCH_TASKID: String(id),
      DISBATCH_TASKID_ZP: padded(id),
      DISBATCH_STREAM_INDEX: String(line),
      DISBATCH_STREAM_INDEX_ZP: padded(line),
      DISBATCH_REPEAT_INDEX: String(repeat),
      DISBATCH_REPEAT_INDEX_ZP: padded(repeat),
    };
    return { ...this.command, run, argv: run === '' ? ['true'] : [], env };
  }
}

export function readTaskFile(text: string, reading: Reading): Workload {
  const checker = new TaskFileReader(reading);
  for (const entries = checker.entries(text); !entries.next().done;);
  const tasks = () => new TaskFileReader({ ...reading, warn: () => undefined }, false).tasks(text);
  return { format: 'tasks', spec: checker.spec, count: checker.count, tasks, entries: [] };
}
