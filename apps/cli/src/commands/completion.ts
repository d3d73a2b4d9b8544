import { Argument, type Command } from 'commander';
import { declare } from './declare.ts';

/** For each command, and each of its options that has choices, a branch of a shell's `case`. */
function branchesOf(command: Command, path: string): { commands: string[]; words: string[] } {
  const options = command.options.filter(({ hidden }) => !hidden);
  const own = [
    ...command.commands.map((child) => child.name()),
    ...command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []),
  ];
  const below = command.commands.map((child) => branchesOf(child, `${path} ${child.name()}`));
  const values = options
    .filter(({ required }) => required)
    .map(({ long = '', argChoices = [] }) => `'${path}:${long}') choices='${argChoices.join(' ')}' ;;`);
  return {
    commands: [`'${path}'`, ...below.flatMap(({ commands }) => commands)],
    words: [
      ...values,
      `'${path}:'*) choices='${own.join(' ')}' flags='${[...options.flatMap(({ long }) => long ?? []), '--help'].join(' ')}' ;;`,
      ...below.flatMap(({ words }) => words),
    ],
  };
}

/** Zsh runs the function for bash, once its own completion is on. */
const ZSH_START = `autoload -Uz compinit bashcompinit
(( $+functions[compdef] )) || compinit
bashcompinit
`;

function script(program: Command, shell: string): string {
  const { commands, words } = branchesOf(program, 'gridloom');
  return `${shell === 'zsh' ? ZSH_START : ''}_gridloom() {
  local at=gridloom word choices= flags= current="\${COMP_WORDS[COMP_CWORD]}"
  for word in "\${COMP_WORDS[@]:1:$((COMP_CWORD - 1))}"; do
    case "$at $word" in ${commands.join('|')}) at="$at $word" ;; esac
  done
  case "$at:\${COMP_WORDS[COMP_CWORD - 1]}" in
    ${words.join('\n    ')}
  esac
  case "$current" in -*) choices="$flags" ;; esac
  COMPREPLY=($(compgen -W "$choices" -- "$current"))
}
complete -o default -F _gridloom gridloom
`;
}

export function declareCompletion(program: Command): void {
  declare(
    program,
    'completion',
    'Print a script that completes commands and options.',
    'source <(gridloom completion bash)',
  )
    .addArgument(new Argument('<shell>').choices(['bash', 'zsh']))
    .action((shell: string) => void process.stdout.write(script(program, shell)));
}
