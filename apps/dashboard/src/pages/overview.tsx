import { areaY, lineY, type PlotOptions, ruleY } from '@observablehq/plot';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import type { EngineStatus, SessionStatus } from '@gridloom/views';
import { formatRate, type Load, LoadMeter, type TierUse, tierUses } from '@gridloom/views/rates';
import { LIVE_MS, readAll, useAll } from '../api.ts';
import { Bar, Card, count, Figures, Loaded } from '../parts/basics.tsx';
import { Chart } from '../parts/chart.tsx';
import { type Columns, Table } from '../parts/table.tsx';
import { NO_ENGINES } from './engines.tsx';
import { SESSION_COLUMNS } from './sessions.tsx';

type Sample = Omit<Load, 'rates'> & { at: Date };

const SAMPLES = 150;
/** After a longer pause, as while the page was hidden, sessions may have come and gone unseen. */
const GAP_MS = 30_000;

class History {
  private meter = new LoadMeter();
  private samples: Sample[] = [];

  async look(): Promise<{ sessions: SessionStatus[]; samples: Sample[] }> {
    const sessions = await readAll<SessionStatus>('/sessions?active=true');
    const at = new Date();
    if (Number(at) - Number(this.samples.at(-1)?.at ?? at) > GAP_MS) this.meter = new LoadMeter();
    const { rate, waiting, running } = this.meter.look(sessions, performance.now());
    this.samples = [...this.samples.slice(-SAMPLES), { at, rate, waiting, running }];
    return { sessions, samples: this.samples };
  }
}

const series =
  (y: 'rate' | 'waiting', colour: string) =>
  (samples: Sample[]): PlotOptions => {
    const endMs = Number(samples.at(-1)?.at);
    return {
      x: {
        type: 'time',
        domain: [Math.min(Number(samples[0]?.at), endMs - 20_000), endMs],
        ticks: 4,
        label: null,
        tickFormat: (time: Date) => time.toTimeString().slice(0, 8),
      },
      y: {
        grid: true,
        label: null,
        ticks: 4,
        tickFormat: (value: number) => value.toLocaleString('en-US', { notation: 'compact' }),
        nice: true,
        domain: [0, Math.max(4, ...samples.map((sample) => sample[y] ?? 0))],
      },
      marginRight: 30,
      marks: [
        areaY(samples, { x: 'at', y, fill: colour, fillOpacity: 0.15 }),
        lineY(samples, { x: 'at', y, stroke: colour }),
        ruleY([0], { strokeOpacity: 0.3 }),
      ],
    };
  };
const [drawRate, drawBacklog] = [series('rate', 'var(--succeeded)'), series('waiting', 'var(--running)')];

const TIER_COLUMNS: Columns<TierUse> = {
  Pool: { value: ({ pool }) => pool },
  Tier: { value: ({ tier }) => tier ?? 'no tier' },
  Engines: { value: ({ engines }) => engines },
  'Busy slots': {
    value: ({ running }) => running,
    cell: ({ running, slots }) => `${count(running)} of ${count(slots)}`,
  },
  Use: {
    cell: ({ running, slots }) => <Bar parts={{ running }} total={slots} label={`${running} of ${slots} busy`} />,
  },
};

export function OverviewPage(): ReactNode {
  const [history] = useState(() => new History());
  const load = useQuery({ queryKey: ['load'], queryFn: () => history.look(), refetchInterval: LIVE_MS });
  const engines = useAll<EngineStatus>('/engines');
  return (
    <Loaded query={load}>
      {({ sessions, samples }) => {
        const { rate, waiting = 0, running = 0 } = samples.at(-1) ?? {};
        return (
          <>
            <h1>Overview</h1>
            <Card>
              <Figures
                values={{
                  Throughput: rate === undefined ? undefined : formatRate(rate),
                  Running: count(running),
                  Waiting: count(waiting),
                  Sessions: count(sessions.filter(({ endedAt }) => !endedAt).length),
                  Engines: engines.data?.length,
                }}
              />
            </Card>
            <div className="columns">
              <Card title="Tasks a second">
                <Chart label="Throughput over time" data={samples} draw={drawRate} />
              </Card>
              <Card title="Backlog">
                <Chart label="Waiting tasks over time" data={samples} draw={drawBacklog} />
              </Card>
            </div>
            <Card title="Active sessions">
              <Table
                items={sessions}
                columns={SESSION_COLUMNS}
                keyOf={({ id }) => id}
                empty={
                  <>
                    Nothing is running. Try <code>echo hostname | gridloom run -</code>
                  </>
                }
              />
            </Card>
            <Card title="Use by tier">
              <Loaded query={engines}>
                {(items) => (
                  <Table
                    items={tierUses(items)}
                    columns={TIER_COLUMNS}
                    keyOf={({ pool, tier }) => `${pool} ${tier ?? ''}`}
                    empty={NO_ENGINES}
                  />
                )}
              </Loaded>
            </Card>
          </>
        );
      }}
    </Loaded>
  );
}
