import { afterAll, test } from '@jest/globals';
import { cleanUp } from '@gridloom/harness';
import { describeWithPython, expectPytestToPass } from './support.ts';

afterAll(cleanUp);

describeWithPython('the Python SDK', () => {
  test('its executor and its sessions', () => expectPytestToPass(['test_executor.py', 'test_sessions.py']), 600_000);
});
