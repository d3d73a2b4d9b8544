/** What the declarations of the commands share. */
import { type Command, InvalidArgumentError, Option } from 'commander';

export function declare(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  const lines = examples.map((example) => `  ${example.includes('gridloom ') ? '' : 'gridloom '}${example}`);
  return parent
    .command(usage)
    .summary(description.replace(/\.( .*)?$/s, ''))
    .description(description)
    .addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${lines.join('\n')}`);
}

export function withGrid(command: Command): Command {
  return command
    .optionsGroup('Finding the grid:')
    .option('--broker <host:port>', 'a broker, or several with commas between (GRIDLOOM_BROKER)')
    .option('--manager <url>', "the manager's URL (GRIDLOOM_MANAGER)")
    .option('--token <token>', 'its token; GRIDLOOM_TOKEN keeps it out of the process list')
    .option('--data <dir>', 'the folder of a grid that "gridloom up" runs (GRIDLOOM_DATA)')
    .option('--tls', "use TLS, under the system's authorities (GRIDLOOM_TLS=true)")
    .option('--tls-ca <file>', 'use TLS, under this authority (GRIDLOOM_TLS_CA)')
    .option('--tls-cert <file>', 'a certificate to show, for mutual TLS (GRIDLOOM_TLS_CERT)')
    .option('--tls-key <file>', 'its key (GRIDLOOM_TLS_KEY)')
    .option(
      '--tls-server-name <name>',
      "the name in the grid's certificate, if not the one dialled (GRIDLOOM_TLS_SERVER_NAME)",
    )
    .optionsGroup('Options:');
}

/** Declares a command that talks to a grid and can print JSON. */
export function declareClient(parent: Command, usage: string, description: string, ...examples: string[]): Command {
  return withGrid(declare(parent, usage, description, ...examples).option('--json', 'print JSON'));
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

export const port = wholeNumber(0, 65_535);
export const slots = wholeNumber(1, 4096);

export const taskLimit = wholeNumber(1, 1e9);

export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** An option that may also be set as GRIDLOOM_ and its name. */
export function setting(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`GRIDLOOM_${option.name().toUpperCase().replaceAll('-', '_')}`);
}
