/** Signs that a line is part of a shell script, and does not mean the same in a shell of its own. */

const TOKEN = /\\[^]?|\$'(?:[^'\\]|\\[^])*'|'[^']*'?|\$[({]|\(\(|[^\\$'"`(){}#]+|[^]/y;
const QUOTED_TOKEN = /\\[^]?|\$[({]|[^\\$"`]+|[^]/y;
const CLOSERS: Record<string, string[] | undefined> = {
  '"': ['"'],
  '`': ['`'],
  '$(': [')'],
  '${': ['}'],
  '((': [')', ')'],
};

/** The line with no comment, and a `_` for whatever is quoted or substituted. Undefined if some of that is left open. */
function outline(line: string): string | undefined {
  const open: string[] = [];
  let outer = '';
  for (let at = 0; at < line.length;) {
    const closer = open.at(-1);
    const pattern = closer === '"' || closer === '`' ? QUOTED_TOKEN : TOKEN;
    pattern.lastIndex = at;
    const token = pattern.exec(line)?.[0] ?? '';
    if (token === '\\' || (pattern === TOKEN && /^'[^']*$/.test(token))) return undefined;
    if (token === '#' && closer === undefined && /^[\s;&|(]?$/.test(line[at - 1] ?? '')) break;
    at += token.length;
    const opened = token === '(' && closer === ')' ? [')'] : Object.hasOwn(CLOSERS, token) && CLOSERS[token];
    if (token === closer) open.pop();
    else if (opened && closer !== '`') open.push(...opened);
    if (closer === undefined) outer += opened || /^(\\|\$?')/.test(token) ? '_' : token;
  }
  return open.length > 0 ? undefined : outer;
}

const LEADING_WORD =
  /^\s*(?:function\s+\S+|(if|while|until|for|select|case|\{)|(fi|done|esac|\})|then|do|else|elif|time|!)(?=[\s<>]|$)/;

function leavesBlockOpen(outer: string, commands: string[]): boolean {
  let depth = 0;
  for (let command of commands) {
    for (let found; (found = LEADING_WORD.exec(command)); command = command.slice(found[0].length))
      depth += Number(found[1] !== undefined) - Number(found[2] !== undefined);
  }
  return depth > 0 || outer.split('(').length > outer.split(')').length;
}

const ASSIGNMENT = /^\w+\+?=/;
const SETTING =
  /^(cd|pushd|popd|export|unset|declare|readonly|alias|set|shopt|umask|ulimit|trap|module\s+(load|add|use|purge)|ml|(conda|mamba|micromamba)\s+activate)\s|^(cd|popd)$/;
/** Any other file that is sourced may well do a task's work. */
const SOURCING = /^(source|\.)\s+\S*(activate|rc|profile|env)(\.sh)?$/;
const ONLY_SHOWS = /^(export|declare|set|shopt|umask|ulimit)\s+(-[a-zA-Z]|-o)$/;

function onlySets(command: string): boolean {
  if (command.split(/\s+/).every((word) => ASSIGNMENT.test(word)) || SOURCING.test(command)) return true;
  return SETTING.test(command) && !command.includes('>') && (!ONLY_SHOWS.test(command) || /^set\s+-[^o]/.test(command));
}

/** Most lines have none of this, and need no closer look. */
const SUSPECT =
  /[\\'"`({|&]|<<|\b(if|while|until|for|select|case)\s|^\s*(\w+\+?=|\.\s|(cd|p\w+d|export|unset|declare|readonly|alias|set|shopt|umask|ulimit|trap|m\w+|conda|source)\b)/;

/** What is wrong with it and what to do, if anything is. */
export function scriptSignIn(line: string): string | undefined {
  if (!SUSPECT.test(line)) return undefined;
  const outer = outline(line);
  const commands = (outer ?? '')
    .split(/[;&|()]/)
    .map((command) => command.trim())
    .filter((command) => command !== '');
  if (outer === undefined || /(\||&&|\w ?\(\))$/.test(outer.trimEnd()) || leavesBlockOpen(outer, commands))
    return 'this command goes on in the next line, but each line is a task of its own. Put it on one line';
  if (/(?<!<)<<(?!<)/.test(outer))
    return 'the lines of this here-document would each run as a task. Put its text in a file';
  if (commands.length > 0 && commands.every(onlySets))
    return 'what this line sets is lost, since each line runs in a shell of its own. Join it to its commands with "&&" or "#DISBATCH PREFIX"';
  return undefined;
}

/** A task file may itself be a program, whose interpreter is ours. */
export function shebangSignIn(line: string): string | undefined {
  return line.startsWith('#!') && !/gridloom|disbatch/i.test(line)
    ? 'this starts as a script, but its lines will run side by side, each in a shell of its own. Remove this line if that is meant'
    : undefined;
}
