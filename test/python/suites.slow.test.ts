import { afterAll, test } from '@jest/globals';
import { cleanUp } from '@gridloom/harness';
import { expectPytestToPass } from './support.ts';

afterAll(cleanUp);

test('what the users of other systems reported, and the examples', () =>
  expectPytestToPass(['test_reports.py', 'test_examples.py']));

test("CPython's, joblib's and Snakemake's own tests", () =>
  expectPytestToPass(['test_cpython.py', 'test_integrations.py']));
