import { delimiter, join } from 'node:path';
import type { DataFiles } from '@gridloom/task';

const SECRETS = /^(GRIDLOOM_.*|DATABASE_URL|REDIS_URL|PGPASSWORD)$/;

/** The engine's environment variables, less the grid's settings and secrets. */
export const TASK_ENVIRONMENT: Readonly<NodeJS.ProcessEnv> = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !SECRETS.test(name)),
);

const THREAD_VARIABLES = [
  'OMP_NUM_THREADS',
  'OPENBLAS_NUM_THREADS',
  'MKL_NUM_THREADS',
  'BLIS_NUM_THREADS',
  'VECLIB_MAXIMUM_THREADS',
  'NUMEXPR_NUM_THREADS',
  'NUMBA_NUM_THREADS',
];

/** Numerical libraries would otherwise start a thread for each core, in each slot. */
export function threadVariables(threads: number): NodeJS.ProcessEnv {
  return Object.fromEntries(THREAD_VARIABLES.map((name) => [name, String(threads)]));
}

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
