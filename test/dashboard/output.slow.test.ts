import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, TestGrid } from '@gridloom/harness';
import { startBrowser } from '@gridloom/harness/browser';

afterAll(cleanUp);

test('the dashboard shows the start of a large output, and says where the rest is', async () => {
  const [grid, browser] = await Promise.all([TestGrid.start(), startBrowser()]);
  try {
    const run = "yes $(printf '%0100d' 0) | head -c 30000000";
    const { id } = (await grid.rest('POST', '/sessions', { tasks: [{ run }] })).body;
    await grid.cli(['wait', id]);
    const page = await browser.newPage();
    await page.goto((await grid.json('dashboard')).url);
    await page.getByText('Active sessions').first().waitFor();
    await page.goto(`${grid.connection.manager}/#/sessions/${id}`);
    await page.getByRole('link', { name: 'Task 0' }).first().press('Enter');
    const output = page.getByRole('region', { name: 'Output', exact: true });
    await output.getByText(`No more is shown; "gridloom logs ${id} 0"`).waitFor();
    expect((await output.textContent()).length).toBeLessThan(10_000_000);
  } finally {
    await browser.close();
  }
});
