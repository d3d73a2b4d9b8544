/** A launch expression, as a program and its arguments. */
import { homedir } from 'node:os';
import { literal, mappedPath, placeholder } from '../placeholders.ts';
import { shown } from './tcl/numbers.ts';
import { ScriptError, splitList, type Value } from './tcl/scanner.ts';

/** What is known before the command runs. */
export interface LaunchFacts {
  slots: number;
  task: number;
  command: number;
}

const FIELD = /%D\(((?:[^()]|\([^()]*\))*)\)|%[%hHnjtcr{]|%D\(/g;

function substituted(text: string, at: number, { slots, task, command }: LaunchFacts): string {
  const host = placeholder('host');
  const values: Record<string, string | number> = {
    '%%': '%{%}',
    '%{': literal('%{'),
    '%h': host,
    '%H': `-h ${host}`,
    '%n': slots,
    '%j': placeholder('session'),
    '%t': task,
    '%c': command,
    '%r': placeholder('retries'),
  };
  return text.replace(FIELD, (field, path: string | undefined) => {
    if (path !== undefined) return mappedPath(path);
    if (field === '%D(')
      throw new ScriptError(at, '%D( is not closed within its word; put a path with blanks in braces');
    return String(values[field]);
  });
}

function fileDeletion(words: string[], at: number): string[] {
  const [object, verb, ...rest] = words;
  if (object !== 'File' || verb !== 'delete')
    throw new ScriptError(at, `the only built-in is File delete, not ${shown(words.join(' '))}`);
  const force = rest[0] === '-force';
  const files = rest.slice(Number(force));
  return ['rm', force ? '-rf' : '-df', '--', ...files.slice(Number(files[0] === '--'))];
}

/** No shell is there to do it. A word with blanks is left alone, as it is most likely a line for one. */
const withHome = (word: string): string => (/^~\/\S*$/.test(word) ? literal(homedir()) + word.slice(1) : word);

export function readLaunch(
  launch: Value,
  message: Value | undefined,
  facts: LaunchFacts,
): { argv: string[]; stdin: string } {
  const { at } = launch;
  let words = splitList(launch);
  let stdin = message ? substituted(`${message.text}\n`, at, facts) : '';
  if (words[0] === 'TractorBuiltIn') words = fileDeletion(words.slice(1), at);
  else if (words.length === 1 && words[0] === 'Alfred')
    [words, stdin] = [fileDeletion(message ? splitList(message) : [], at), ''];
  if (!words[0]) throw new ScriptError(at, 'the command is empty');
  return {
    argv: words
      .flatMap((word) => (word === '%H' ? ['-h', '%h'] : word))
      .map((word) => withHome(substituted(word, at, facts))),
    stdin,
  };
}
