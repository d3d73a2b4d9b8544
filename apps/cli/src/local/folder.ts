import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { lockFolder } from './lock.ts';

/** They last as long as the data, so that clients and engines outlast a restart. */
export interface Secrets {
  token: string;
  postgresPassword: string;
}

/** Replaces a file in one step, readable by its owner alone. */
export function writePrivately(path: string, value: unknown): void {
  const draft = `${path}.new`;
  rmSync(draft, { force: true });
  writeFileSync(draft, `${JSON.stringify(value, undefined, 2)}\n`, { mode: 0o600, flush: true });
  renameSync(draft, path);
}

function loadSecrets(folder: string): Secrets {
  const path = join(folder, 'secrets.json');
  if (!existsSync(path)) {
    const secret = (): string => randomBytes(24).toString('hex');
    writePrivately(path, { token: secret(), postgresPassword: secret() } satisfies Secrets);
  }
  try {
    const { token, postgresPassword } = JSON.parse(readFileSync(path, 'utf8')) as Partial<Secrets>;
    if (typeof token === 'string' && typeof postgresPassword === 'string') return { token, postgresPassword };
  } catch {
    // The parser's message would quote the secrets.
  }
  throw invalid(`${path} is damaged or cannot be read`);
}

/** Creates and claims the folder of a local grid. */
export function openFolder(folder: string): { secrets: Secrets; unlock: () => void } {
  let unlock: (() => void) | undefined;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    unlock = lockFolder(folder);
    return { secrets: loadSecrets(folder), unlock };
  } catch (error) {
    unlock?.();
    throw error instanceof GridloomError
      ? error
      : invalid(`cannot use ${folder} as a data folder: ${messageOf(error)}`);
  }
}
