import { resolve } from 'node:path';
import { checkHost } from '@gridloom/engine';
import { EXIT } from '../exit.ts';
import type { CheckHostOptions } from '../options.ts';
import { durationFlag } from '../quantities.ts';
import { note, printable, write } from '../terminal/output.ts';

export async function runCheckHost(argv: string[], { path, timeout }: CheckHostOptions): Promise<void> {
  const counts = { passed: 0, failed: 0 };
  const patienceMs = durationFlag('--timeout', timeout);
  for await (const { check, fault } of checkHost({ argv, path: path === undefined ? '' : resolve(path), patienceMs })) {
    counts[fault === undefined ? 'passed' : 'failed']++;
    await write(fault === undefined ? `ok      ${check}\n` : `FAILED  ${check}: ${printable(fault)}\n`);
  }
  note(`${counts.passed} passed, ${counts.failed} failed`);
  if (counts.failed > 0) process.exitCode = EXIT.failedWork;
}
