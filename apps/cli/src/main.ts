#!/usr/bin/env node
/** The command line. This file and those in commands/ only declare; each command loads its own code when it runs. */
import { Command, CommanderError } from 'commander';
import { codeOf } from '@gridloom/errors';
import { declareAccess } from './commands/access.ts';
import { declareAdmin } from './commands/admin.ts';
import { declareCompletion } from './commands/completion.ts';
import { declareEngines } from './commands/engines.ts';
import { declareLibraries } from './commands/libraries.ts';
import { declareLooking } from './commands/looking.ts';
import { declareServices } from './commands/services.ts';
import { declareSteering } from './commands/steering.ts';
import { declareWork } from './commands/work.ts';
import { EXIT, exitWith, reportError } from './exit.ts';
import { packageVersion } from './package.ts';

const program = new Command('gridloom')
  .description('A grid broker: runs very many tasks on a changing set of machines.')
  .version(packageVersion())
  // So that `--version` after a command is that command's.
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({
    outputError: (text, write) =>
      write(
        `gridloom: ${text
          .replace(/^error: /, '')
          .trim()
          .replace(/\n/g, ' ')}\n`,
      ),
  })
  .addHelpText(
    'after',
    '\nExample:\n  gridloom run commands.txt\n\nExit codes: 0 success, 1 failed work, 2 bad usage or input, 3 no grid reached.',
  );

declareWork(program.commandsGroup('Running work:'));
declareLooking(program.commandsGroup('Looking:'));
declareSteering(program.commandsGroup('Steering:'));
declareEngines(program.commandsGroup('Administering:'));
declareAdmin(program);
declareLibraries(program);
declareAccess(program);
declareServices(program.commandsGroup('Starting a grid:'));
declareCompletion(program.commandsGroup('The shell:'));

// A reader that has seen enough, such as `head`, is no error. Each writer finds its stream closed and stops.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') process.exit(reportError(error));
  });
}

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  else process.exitCode = reportError(error);
}
await exitWith(Number(process.exitCode ?? 0));
