import { findProgram } from '../../system/programs.ts';
import { TASK_ENVIRONMENT } from '../../tasks/environment.ts';
import { type HostLanguage, SYSTEM_LIBRARIES } from '../language.ts';

/** A host of the user's own, in any language. */
export const programLanguage: HostLanguage = {
  capsOutput: false,
  furnish({ host }, { cwd, env, sandboxed }) {
    const [name = '', ...args] = host?.program?.argv ?? [];
    const path = findProgram(name, env.PATH, cwd) ?? (sandboxed ? findProgram(name, TASK_ENVIRONMENT.PATH) : undefined);
    if (path !== undefined)
      return Promise.resolve({ argv: [path, ...args], path: '', visible: [...SYSTEM_LIBRARIES, path] });
    const remedy = "install it there, or ship it in a library's bin folder";
    return Promise.reject(new Error(`the host ${JSON.stringify(name)} is no program on this engine; ${remedy}`));
  },
  causeOfDeath: (stderr) => stderr.trim().split('\n').at(-1)?.trim().slice(0, 300) || undefined,
};
