import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Without the settings by which the npm that runs these tests would lead another back to this checkout.
 * @param {string} command
 * @param {string} cwd
 */
export function inShell(command, cwd, variables = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^npm_config_(local_)?prefix$/.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    ...variables,
  };
  return promisify(execFile)('sh', ['-ec', command], { cwd, env });
}
