import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { PYTHON, ROOT, Running, scratch } from '@gridloom/harness';
import { describeWith } from '../support.ts';

export const describeWithPython = describeWith(PYTHON);

/** Runs files of python/tests, which start their own grid. */
export async function expectPytestToPass(files, python = PYTHON) {
  const paths = files.map((name) => join(ROOT, 'python/tests', name));
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
  const env = { HOME: scratch(), TMPDIR: scratch(), GRIDLOOM_TEST_NO_SKIPS: process.env.GRIDLOOM_TEST_NO_SKIPS };
  const { code, stdout, stderr } = await new Running(python, ['-m', 'pytest', '-q', ...paths], { cwd: scratch(), env })
    .ended;
  if (code !== 0) throw new Error(stdout + stderr);
  expect(stdout).toMatch(/\d+ passed/);
}
