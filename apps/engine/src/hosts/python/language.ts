import { lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { PythonHost } from '@gridloom/proto';
import { type HostLanguage, SYSTEM_LIBRARIES } from '../language.ts';
import type { Interpreter, Interpreters } from './interpreters.ts';
import type { Environments } from './requirements.ts';

/** A link, what it leads to, and so on. */
function chainOf(path: string): string[] {
  if (!lstatSync(path).isSymbolicLink()) return [path];
  return [path, ...chainOf(resolve(realpathSync(dirname(path)), readlinkSync(path)))];
}

/** What an interpreter needs in a sandbox. `prefix` is that of the environment that it runs in. */
function filesOf({ base, paths }: Interpreter, prefix: string, executable: string): string[] {
  const folders = [...SYSTEM_LIBRARIES, join(base, 'lib'), ...(prefix === base ? paths : [prefix])];
  const isOutside = (path: string): boolean => !folders.some((folder) => path.startsWith(`${folder}/`));
  return [...folders, ...chainOf(executable)].filter(isOutside);
}

/** The host comes with the session, in the archive that is its module. */
export const pythonLanguage = (interpreters: Interpreters, environments: Environments): HostLanguage => ({
  capsOutput: false,
  async furnish({ host, module, env }, launch, files) {
    const { version, executable: submitters, requirements } = host?.python ?? PythonHost.create();
    const { sandboxed } = launch;
    const interpreter = await interpreters.choose(version, submitters);
    const [path, built] = await Promise.all([
      files.unpacked(module),
      requirements.length > 0 ? environments.take({ interpreter, requirements, env, sandboxed }, files) : undefined,
    ]);
    const executable = built === undefined ? interpreter.executable : join(built, 'bin', 'python');
    return {
      argv: [executable, path],
      env: built ? { VIRTUAL_ENV: built, PATH: [dirname(executable), launch.env.PATH].join(delimiter) } : undefined,
      path,
      visible: sandboxed ? [...filesOf(interpreter, built ?? interpreter.prefix, executable), path] : [],
    };
  },
  causeOfDeath(stderr) {
    const [, fault, place] = /Fatal Python error: (.*)(?:[^]*?^Current thread.*\n\s*(File .*))?/m.exec(stderr) ?? [];
    if (fault !== undefined) return place === undefined ? fault : `${fault}, at ${place}`;
    return stderr.split('\n').findLast((line) => /^(\w*Error\b|bwrap:)/.test(line));
  },
});
