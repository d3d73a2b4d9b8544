import { delimiter, join } from 'node:path';
import type { DataFiles } from '@gridloom/task';

const SECRETS = /^(GRIDLOOM_.*|DATABASE_URL|REDIS_URL|PGPASSWORD)$/;

/** The engine's environment variables, less the grid's settings and secrets. */
export const TASK_ENVIRONMENT: Readonly<NodeJS.ProcessEnv> = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !SECRETS.test(name)),
);

const variableName = (name: string): string => name.toUpperCase().replace(/\W/g, '_');

/** The variables by which a process finds its session's libraries and data. */
export function runtimeVariables(libraries: Map<string, string>, files: DataFiles, path = ''): NodeJS.ProcessEnv {
  const bins = [...libraries.values()].map((folder) => join(folder, 'bin'));
  const variables: NodeJS.ProcessEnv = { PATH: [...bins, path].filter((part) => part !== '').join(delimiter) };
  for (const [name, folder] of libraries) variables[`GRIDLOOM_LIBRARY_${variableName(name)}`] = folder;
  for (const [name, { hash, path: file }] of files)
    if (name !== hash) variables[`GRIDLOOM_ELEMENT_${variableName(name)}`] = file;
  return variables;
}
