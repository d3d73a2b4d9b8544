import { fillIn } from '@gridloom/formats';
import { type Command, PostscriptWhen, TaskSpec } from '@gridloom/proto';
import { commandView, rangeText } from '@gridloom/views';
import type { DataOptions } from '../options.ts';
import { printable, printJsonList, write } from '../terminal/output.ts';
import { shellWords } from '../terminal/shell.ts';
import type { Input } from './input.ts';

/** What only an engine can fill in is shown as a job script spells it. */
const UNFILLED = { host: '%h', session: '%j', retries: '%r', task: '%{task}', slot: '%{slot}', rank: '%{rank}' };

const WHEN = { [PostscriptWhen.UNSPECIFIED]: 'always', [PostscriptWhen.DONE]: 'done', [PostscriptWhen.ERROR]: 'error' };

function shown(command: Command): string | string[] {
  const view = commandView(command);
  return command.substitute && Array.isArray(view)
    ? view.map((word) => fillIn(word, UNFILLED, (path) => `%D(${path})`))
    : view;
}

function itemOf({ name, command, barrier, after, skip, cleanup, path }: TaskSpec, index: number) {
  const own = after.filter(({ sessionId }) => sessionId === '');
  return {
    index,
    name: name || null,
    command: command ? shown(command) : null,
    cwd: command?.cwd,
    env: command?.env,
    inputs: command?.files?.paths,
    outputs: command?.files?.outputs,
    barrier: barrier !== undefined,
    check: barrier?.check,
    after: own.flatMap(({ range, previous }) =>
      previous === undefined ? (range ?? []) : { first: index - previous, last: index - 1 },
    ),
    cleanup: Boolean(cleanup),
    skipped: skip,
    path,
  };
}
type Item = ReturnType<typeof itemOf> & { postscript?: string };

const lineOf = (command: string | string[]): string => (typeof command === 'string' ? command : shellWords(command));

function describe({ index, name, command, check, after, skipped, postscript }: Item): string {
  if (command === null) return `#DISBATCH BARRIER${check ? ' CHECK' : ''}\n`;
  if (postscript) return `# postscript (${postscript}): ${lineOf(command)}\n`;
  if (skipped) return `# skipped: ${lineOf(command)}\n`;
  const waits =
    after.length > 0
      ? `  # task ${index}${name === null ? '' : ` (${printable(name)})`}, after ${after.map(rangeText).join(', ')}`
      : '';
  return `${lineOf(command)}${waits}\n`;
}

async function* listed(input: Input): AsyncGenerator<Item[]> {
  let index = 0;
  let batch: Item[] = [];
  for await (const task of input.tasks(false)) {
    if (batch.push(itemOf(task, index++)) < 1000) continue;
    yield batch;
    batch = [];
  }
  for (const { command, when } of input.spec.postscripts)
    batch.push({ ...itemOf(TaskSpec.create({ command }), index++), postscript: WHEN[when] });
  yield batch;
}

export async function printTasks(input: Input, { json }: DataOptions): Promise<void> {
  if (json) await printJsonList(listed(input));
  else {
    const { perEngine, cleanup, env } = input.spec;
    const names = Object.keys(env).sort().join(' ');
    if (names !== '') await write(`# with the variables ${printable(names)}\n`);
    const lines = (lead: string, commands: Command[] = []): string =>
      commands.map((command) => `${lead} ${lineOf(shown(command))}\n`).join('');
    await write(
      lines('#DISBATCH PERENGINE START', perEngine?.start) + lines('#DISBATCH PERENGINE STOP', perEngine?.stop),
    );
    for await (const batch of listed(input)) if (!(await write(batch.map(describe).join('')))) return;
    await write(lines('# at the end:', cleanup));
  }
  const fault = input.fault();
  if (fault) throw fault;
}
