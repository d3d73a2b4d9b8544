import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, processesMarked, ROOT, Running, until } from '@gridloom/harness';
import { fileWith } from '../support.ts';

afterAll(cleanUp);

test('a child does not outlive a parent that is killed in the instant after starting it', async () => {
  const run = randomUUID();
  const source = `
    import { spawn } from 'node:child_process';
    import { Reaper } from '${join(ROOT, 'libs/processes/src/reaper.ts')}';
    const reaper = new Reaper('KILL');
    const env = { RUN: '${run}', ...reaper.expect() };
    // Another child's start ends meanwhile.
    reaper.forget(reaper.expect());
    console.log(spawn('/bin/sh', ['-c', 'sleep 100 & wait'], { env, detached: true, stdio: 'ignore' }).pid);
    process.kill(process.pid, 'SIGKILL');`;
  const { stdout } = await new Running(process.execPath, ['--import', 'tsx', fileWith('parent.mts', source)], {
    cwd: ROOT,
  }).ended;
  expect(Number(stdout)).toBeGreaterThan(0);
  await until(() => processesMarked(`RUN=${run}`).length === 0);
});
