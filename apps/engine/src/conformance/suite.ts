import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { invalid, messageOf } from '@gridloom/errors';
import { Reaper } from '@gridloom/processes';
import { createLog } from '@gridloom/telemetry';
import { Pipes } from '../system/pipes.ts';
import { findProgram } from '../system/programs.ts';
import { Candidate, type Launch } from './candidate.ts';
import { CHECKS } from './checks.ts';

export interface Verdict {
  check: string;
  /** Undefined if it has passed. */
  fault: string | undefined;
}

/** Each check has a process of its own. */
export async function* checkHost(given: Pick<Launch, 'argv' | 'path' | 'patienceMs'>): AsyncGenerator<Verdict> {
  const [program = ''] = given.argv;
  if (findProgram(program, process.env.PATH, process.cwd()) === undefined)
    throw invalid(`${program}: it is no program`);
  const folder = mkdtempSync(join(tmpdir(), 'gridloom-check-'));
  const [reaper, pipes] = [new Reaper('KILL'), new Pipes(createLog('check-host', 'warn'))];
  try {
    for (const check of CHECKS) {
      const host = new Candidate({ ...given, folder, reaper, pipes: await pipes.take(2) });
      let fault: string | undefined;
      try {
        const answer = check.setsUp ? undefined : await host.setUp();
        if (answer?.kind === 'exit') fault = answer.cause;
        else if (answer && answer.kind !== 'ready') fault = `its setup answered ${JSON.stringify(answer)}`;
        else await check.run(host);
      } catch (error) {
        fault = messageOf(error);
      }
      await host.close();
      yield { check: check.name, fault };
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
