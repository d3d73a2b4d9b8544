import { afterAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, TestGrid } from '@gridloom/harness';
import { collect, fixture } from '../support.ts';

afterAll(cleanUp);

test("a task whose own callback throws in an earlier task's timer fails with that error, and does not hang", async () => {
  const running = await TestGrid.start({ slots: 1 });
  const grid = await connect({ data: running.data });
  try {
    const session = await grid.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0 } });
    const body = `
      globalThis.timer ??= setInterval(() => globalThis.queue.shift()?.(), 5);
      await new Promise((resolve) => (globalThis.queue = [() => resolve(JSON.parse(input.text))]))`;
    await session.map([{ body, text: '1' }]);
    await expect(session.map([{ body, text: '{' }])).rejects.toThrow('SyntaxError');
    expect((await collect(session.tasks()))[1].attempts.map(({ outcome }) => outcome)).toEqual(['stopped', 'failed']);
  } finally {
    await grid.close();
  }
});
