import { afterAll, afterEach, beforeAll, expect, test } from '@jest/globals';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { startBrowser } from '@gridloom/harness/browser';
import { Gate } from '../support.ts';

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

let grid, browser, page;
const surprises = [];

async function newPage() {
  const opened = await (await browser.newContext()).newPage();
  opened.on('pageerror', (error) => surprises.push(error.message));
  opened.on('request', (request) => request.url().startsWith(grid.connection.manager) || surprises.push(request.url()));
  opened.on('dialog', (dialog) => dialog.accept());
  return opened;
}

beforeAll(async () => {
  [grid, browser] = await Promise.all([TestGrid.start(), startBrowser()]);
  page = await newPage();
});
afterEach(() => {
  if (surprises.length > 0) throw new Error(surprises.splice(0).join('\n'));
});
afterAll(async () => {
  await browser?.close();
  await cleanUp();
});

const submit = async (file) => (await grid.rest('POST', '/sessions', file)).body.id;
const go = (place, on = page) => on.goto(`${grid.connection.manager}/#/${place}`);
const card = (name) => page.getByRole('region', { name, exact: true });
const shows = (locator, text) => locator.getByText(text).filter({ visible: true }).first().waitFor();
const press = (name, within = page) => within.getByRole('button', { name, exact: true }).press('Enter');
const stateIs = (state) => shows(page.getByRole('status'), state);

test("up's link signs in once, and is no token", async () => {
  const [link, code] = /http\S+sign-in\/(\S+)/.exec(grid.up.stderr);
  expect(
    (await fetch(`${grid.connection.manager}/api/v1/sessions`, { headers: { authorization: `Bearer ${code}` } }))
      .status,
  ).toBe(401);
  await page.goto(link);
  await shows(page, 'Nothing is running');
  expect(page.url()).not.toContain(code);

  const other = await newPage();
  await other.goto(link);
  await shows(other.getByRole('alert'), 'has been used');
  await other.close();
});

test('a session is steered, and watched to its end with no reload', async () => {
  const gate = new Gate();
  const id = await submit({
    name: 'watched',
    tasks: [
      { name: 'first', run: `echo live; ${gate.wait}` },
      { name: 'second', run: 'true', repeat: 5, after: ['first'] },
    ],
  });
  await card('Active sessions').getByRole('link', { name: 'watched' }).press('Enter');
  await shows(card('Graph'), '5 waiting');
  await page.getByLabel('Priority').selectOption('8');
  await press('Pause');
  await stateIs('paused');
  expect(await grid.json('status', id)).toMatchObject({ state: 'paused', priority: 8 });
  await press('Resume');
  await stateIs('running');

  await card('Tasks').getByRole('link', { name: 'Task 0' }).press('Enter');
  await shows(card('Output'), 'live');
  await page.goBack();
  gate.open();
  await stateIs('succeeded');
  await card('Latest attempts by engine').locator('svg rect').nth(5).waitFor();
});

test("a failed task's log is found, its markup stays text, and it is retried", async () => {
  const gate = new Gate();
  const id = await submit({
    name: MARKUP,
    tasks: [
      { run: 'true' },
      { name: MARKUP, run: `echo '${MARKUP}' >&2; test -e ${gate.path}` },
      { run: 'true', after: [1] },
    ],
  });
  await go(`sessions/${id}`);
  await stateIs('error-wait');
  expect(await page.getByRole('heading', { level: 1 }).textContent()).toBe(MARKUP);
  await shows(card('Graph'), '<img src=x');
  await card('Failures').getByRole('link', { name: 'Task 1' }).press('Enter');
  await shows(card('Output'), MARKUP);
  expect([await page.locator('main img, main b').count(), await page.title()]).toEqual([0, 'Gridloom']);

  gate.open();
  await press('Retry');
  await stateIs('succeeded');
  await shows(card('Output'), 'attempt 2');
  expect((await grid.cli(['wait', id])).code).toBe(0);
});

test('it says why a session waits, and a blacklist is cleared from the session and from the engine', async () => {
  const blacklisted = async () => {
    const id = await submit({ priority: 0, tasks: [{ run: 'true' }] });
    await grid.rest('PUT', `/sessions/${id}/blacklist/local-1`);
    await grid.rest('PATCH', `/sessions/${id}`, { priority: 5 });
    return id;
  };
  await go(`sessions/${await blacklisted()}`);
  await shows(card('Why it waits'), 'blacklist');
  await press('Clear', card('Listed engines'));
  await stateIs('succeeded');

  const id = await blacklisted();
  await go('engines/local-1');
  await shows(card('Blacklists'), id);
  await press('Clear from blacklists');
  await shows(card('Blacklists'), "no session's blacklist");
  expect((await grid.cli(['wait', id])).code).toBe(0);
});

test('an engine is drained, a task skipped, a session cancelled and a pool set', async () => {
  await go('engines');
  await press('Drain');
  await shows(page, 'draining');
  const id = await submit({ tasks: [{ run: 'true', repeat: 2 }] });
  await go(`sessions/${id}/0`);
  await press('Skip');
  await stateIs('skipped');
  await go(`sessions/${id}`);
  await press('Cancel');
  await stateIs('cancelled');

  await go('pools');
  const settings = page.getByLabel('Settings of default');
  const text = await settings.inputValue();
  await settings.fill(text.replace('"usage"', '"luck"'));
  await press('Save');
  await shows(page.getByRole('alert'), 'policy: must be one of');
  await settings.fill(text.replace('"usage"', '"serial"'));
  await press('Save');
  await stateIs('in force');
  expect((await grid.rest('GET', '/pools/default')).body.policy).toBe('serial');
});

test('a viewer is offered no action, a user sees only their own, and a revoked token is signed out', async () => {
  const viewer = await newPage();
  await viewer.goto((await grid.json('dashboard', '--user', 'vic', '--role', 'viewer')).url);
  await shows(viewer, 'vic (viewer)');
  await go('engines/local-1', viewer);
  await shows(viewer, 'memoryMb');
  expect(await viewer.locator('main > .row button').count()).toBe(0);
  await go('api', viewer);
  await shows(viewer, 'POST /api/v1/sessions/{id}/retry');
  await viewer.close();

  const [user, token] = [await newPage(), await grid.json('token', 'create', 'una')];
  await go('sessions', user);
  await user.getByLabel('Token').fill(token.token);
  await user.keyboard.press('Enter');
  await shows(user, 'There are none yet');
  await grid.rest('DELETE', `/tokens/${token.id}`);
  await until(() => user.getByLabel('Token').isVisible());
});
