/** The options that every service has. */
import { existsSync } from 'node:fs';
import type { Command, Option } from 'commander';
import { port, setting } from './declare.ts';

export const logLevel = (): Option =>
  setting('--log-level <level>', 'the least that is logged').choices(['debug', 'info', 'warn', 'error']);
export const httpPort = (): Option =>
  setting('--http-port <port>', 'the port of /healthz, /readyz and /metrics; 0 picks a free one')
    .argParser(port)
    .default(0);

/** A kernel without IPv6 refuses `::`. */
function bindable(host: string): string {
  return host === '::' && process.platform === 'linux' && !existsSync('/proc/net/if_inet6') ? '0.0.0.0' : host;
}

export function listening(command: Command): Command {
  return command
    .addOption(
      setting('--host <address>', 'the address to listen on; :: is all, of IPv4 too')
        .argParser(bindable)
        .default('127.0.0.1'),
    )
    .addOption(logLevel().default('info'));
}
