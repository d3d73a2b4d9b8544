/** A task file: one command a line, for `/bin/bash -c`. Blank lines and `#` comments are ignored. */
import { invalid } from '@gridloom/errors';
import { Command, commandBytes, LIMITS, type TaskSpec } from '@gridloom/proto';

function* linesOf(text: string): Generator<[number: number, line: string]> {
  for (let start = 0, number = 1; start < text.length; number++) {
    const found = text.indexOf('\n', start);
    const end = found < 0 ? text.length : found;
    yield [number, text.slice(start, end)];
    start = end + 1;
  }
}

export function* readTaskLines(text: string, file: string, cwd: string): Generator<TaskSpec> {
  for (const [number, line] of linesOf(text)) {
    // Taken for a comment, a directive would change what runs without a word.
    if (line.startsWith('#DISBATCH')) throw invalid(`${file}:${number}:1: #DISBATCH directives are not supported`);
    const run = line.trimStart();
    if (run === '' || run.startsWith('#')) continue;
    const command = Command.create({ run, cwd });
    if (commandBytes(command) > LIMITS.commandBytes) {
      throw invalid(`${file}:${number}:1: the command is over the limit of ${LIMITS.commandBytes / 1024} KiB`);
    }
    yield { name: '', command, needs: undefined, affinity: '', data: [] };
  }
}
