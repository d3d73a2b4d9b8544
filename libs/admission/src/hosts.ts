import { isAbsolute } from 'node:path';
import { invalid } from '@gridloom/errors';
import { Host, LIMITS } from '@gridloom/proto';
import { checkText } from './fields.ts';

export function checkHost(host: Host, module: string): void {
  const { python, program } = host;
  if (Host.encode(host).finish().length > LIMITS.commandBytes)
    throw invalid(`environment.host: it is over the limit of ${LIMITS.commandBytes / 1024} KiB`);
  if (program) {
    if (!program.argv[0]) throw invalid('host: give a program, and then its arguments');
    for (const word of program.argv) checkText(word, 'host', Infinity);
    if (module !== '') throw invalid('give a module or a host, not both');
    return;
  }
  if (!python) throw invalid('environment.host: give either python or program');
  if (module === '') throw invalid('environment.module: Python needs the archive that it is to run');
  if (!/^3\.\d{1,3}$/.test(python.version)) throw invalid('environment.host.python.version: must look like 3.12');
  checkText(python.executable, 'environment.host.python.executable', LIMITS.pathLength);
  if (python.executable !== '' && !isAbsolute(python.executable))
    throw invalid('environment.host.python.executable: must be an absolute path');
  for (const line of python.requirements) checkText(line, 'requirements', Infinity);
}
