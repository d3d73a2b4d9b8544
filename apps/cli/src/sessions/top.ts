import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration } from '@gridloom/formats/units';
import { LIMITS, SessionServiceService as Sessions } from '@gridloom/proto';
import { allItems, type Connection, listEngines } from '@gridloom/rpc';
import { endedCount, formatRate, LoadMeter, sessionView, tierUses } from '@gridloom/views';
import { connectPatiently } from '../grid.ts';
import type { GridOptions } from '../options.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { print, tableLines, write } from '../terminal/output.ts';

const PERIOD_MS = 1000;
const SCREEN = {
  enter: '\x1b[?1049h\x1b[?25l',
  home: '\x1b[H',
  endOfLine: '\x1b[K',
  rest: '\x1b[J',
  leave: '\x1b[?25h\x1b[?1049l',
};

async function frame(connection: Connection, meter: LoadMeter): Promise<string[]> {
  const sessions = await allItems(
    (cursor) => connection.call(Sessions.listSessions, { cursor, limit: LIMITS.pageItems, active: true }),
    (page) => page.sessions.map(sessionView),
  );
  const { rate = 0, rates, waiting, running } = meter.look(sessions, performance.now());
  const tiers = tableLines(tierUses(await listEngines(connection)), {
    POOL: ({ pool }) => pool,
    TIER: ({ tier }) => tier,
    ENGINES: ({ engines }) => engines,
    BUSY: (use) => `${use.running}/${use.slots}`,
  });
  sessions.sort((a, b) => b.counts.running - a.counts.running || b.counts.waiting - a.counts.waiting);
  const rows = tableLines(sessions, {
    SESSION: ({ id }) => id,
    STATE: ({ state }) => state,
    ENDED: ({ counts }) => `${endedCount(counts)}/${counts.total}`,
    RUNNING: ({ counts }) => counts.running,
    FAILED: ({ counts }) => counts.failed,
    RATE: ({ id }) => formatRate(rates.get(id) ?? 0),
    LEFT: ({ id, counts }) =>
      rates.get(id) ? formatDuration((1000 * (counts.waiting + counts.running)) / (rates.get(id) ?? 1)) : undefined,
    OWNER: ({ owner }) => owner,
    NAME: ({ name }) => name,
  });
  return [`${formatRate(rate)}  ${running} running  ${waiting} waiting`, '', ...tiers, '', ...rows];
}

export async function top(options: GridOptions): Promise<void> {
  const connection = await connectPatiently(options);
  const meter = new LoadMeter();
  const { stdin, stdout } = process;
  if (!stdout.isTTY) {
    await frame(connection, meter);
    await sleep(PERIOD_MS);
    return print((await frame(connection, meter)).join('\n'));
  }

  const quit = new Promise<void>((resolve) => {
    void whenAborted(stopRequest()).then(resolve);
    if (stdin.isTTY)
      stdin
        .setRawMode(true)
        .on('data', (keys: Buffer) => (keys.includes('q') || keys.includes('Q') || keys.includes(3)) && resolve());
  });
  const draw = async (): Promise<never> => {
    for (; ; await sleep(PERIOD_MS)) {
      const lines = (await frame(connection, meter)).slice(0, (stdout.rows || 24) - 1);
      await write(
        SCREEN.home +
          lines.map((line) => `${line.slice(0, stdout.columns || 80)}${SCREEN.endOfLine}\n`).join('') +
          SCREEN.rest,
      );
    }
  };
  await write(SCREEN.enter);
  await Promise.race([draw(), quit]).finally(() => write(SCREEN.leave));
}
