/** The rows of disBatch's status file. */
import { type Command, type EngineCommandRun, startAndEnd, type Task, type Usage } from '@gridloom/proto';

export const STATUS_COLUMNS = [
  'ROE[ PSZ]',
  'TaskID',
  'LineNum',
  'RepeatIndex',
  'Node',
  'PID',
  'ReturnCode',
  'Elapsed',
  'Start',
  'Finish',
  'BytesOfLeakedOutput',
  'OutputSnippet',
  'BytesOfLeakedError',
  'ErrorSnippet',
  'Command',
];

const SNIPPET_BYTES = 40;
/** For a task that failed with no exit code, as when its directory is missing. A shell says the same of a lost program. */
const NO_EXIT_CODE = 127;

/** The first and the last bytes of a stream. */
export class Snippet {
  private kept: Buffer = Buffer.alloc(0);

  add(data: Buffer): this {
    this.kept = startAndEnd(this.kept, data, SNIPPET_BYTES);
    return this;
  }

  /** As a Python string literal. */
  toString(): string {
    const [head, tail] = [this.kept.subarray(0, SNIPPET_BYTES), this.kept.subarray(SNIPPET_BYTES)];
    const text = (tail.length > 0 ? `${head.toString()}...${tail.toString()}` : head.toString()).replaceAll(
      '\uFFFD',
      '',
    );
    const quote = text.includes("'") && !text.includes('"') ? '"' : "'";
    const escaped = text.replace(/(?! )[\\'\p{C}\p{Z}]/gu, (character) => {
      if (character === "'") return quote === "'" ? "\\'" : character;
      if ('\\\n\r\t'.includes(character)) return JSON.stringify(character).slice(1, -1);
      const hex = (character.codePointAt(0) as number).toString(16);
      return hex.length <= 2
        ? `\\x${hex.padStart(2, '0')}`
        : hex.length <= 4
          ? `\\u${hex.padStart(4, '0')}`
          : `\\U${hex.padStart(8, '0')}`;
    });
    return quote + escaped + quote;
  }
}

export interface Snippets {
  stdout: Snippet;
  stderr: Snippet;
}

interface Ran {
  command: Command;
  node: string;
  exitCode: number;
  usage: Usage | undefined;
  startMs: number;
  endMs: number;
}

const seconds = (ms: number): string => (ms / 1000).toFixed(3);
const times = (startMs: number, endMs: number): string[] => [endMs - startMs, startMs, endMs].map(seconds);

function commandRow(
  { command, node, exitCode, usage, startMs, endMs }: Ran,
  output: Snippets | undefined,
  lastFlag: string,
): string {
  const { pid = 0, signal = 0, stdoutBytes = 0, stderrBytes = 0 } = usage ?? {};
  const code = signal > 0 ? -signal : exitCode;
  const flags = (code === 0 ? ' ' : 'R') + (stdoutBytes > 0 ? 'O' : ' ') + (stderrBytes > 0 ? 'E' : ' ') + lastFlag;
  const { DISBATCH_TASKID: id, DISBATCH_STREAM_INDEX: line, DISBATCH_REPEAT_INDEX: repeat } = command.env;
  const leaked = [stdoutBytes, output?.stdout ?? "''", stderrBytes, output?.stderr ?? "''"];
  return [
    flags,
    id,
    line,
    repeat,
    node.replace(/\s/g, ' '),
    pid,
    code,
    ...times(startMs, endMs),
    ...leaked,
    command.run,
  ].join('\t');
}

/** Of a task that has succeeded or failed. */
export function taskRow(
  { index, command, barrier, labels, attempts, result }: Task,
  output: Snippets | undefined,
  host: string,
): string {
  const nowMs = Date.now();
  if (!command) {
    const flags = barrier?.check ? 'C    ' : 'B    ';
    return [
      flags,
      index,
      labels.line,
      -1,
      host,
      process.pid,
      0,
      ...times(nowMs, nowMs),
      0,
      "''",
      0,
      "''",
      labels.directive,
    ].join('\t');
  }
  const attempt = attempts.findLast(({ exitCode }) => exitCode === result?.exitCode) ?? attempts.at(-1);
  const endMs = attempt?.endedAt?.getTime() ?? nowMs;
  const ran = {
    command,
    node: attempt?.engine ?? '',
    exitCode: result?.error ? result.exitCode || NO_EXIT_CODE : 0,
    usage: attempt?.usage,
    startMs: attempt?.startedAt?.getTime() ?? endMs,
    endMs,
  };
  return commandRow(ran, output, ' ');
}

export function engineRow(run: EngineCommandRun, command: Command): string {
  const { engine: node, exitCode = NO_EXIT_CODE, usage, durationMs } = run;
  const endMs = run.endedAt?.getTime() ?? Date.now();
  const output = { stdout: new Snippet().add(run.stdout), stderr: new Snippet().add(run.stderr) };
  return commandRow({ command, node, exitCode, usage, startMs: endMs - durationMs, endMs }, output, 'P');
}
