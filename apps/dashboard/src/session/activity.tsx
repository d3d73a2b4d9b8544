/** The latest attempts, on a timeline by engine and as a histogram of their times. */
import { barX, binX, type PlotOptions, rectY, ruleX, ruleY, text } from '@observablehq/plot';
import type { ReactNode } from 'react';
import { formatDuration } from '@gridloom/formats/units';
import type { Activity, RecentAttempt } from '@gridloom/views';
import { path, useLive } from '../api.ts';
import { Card, Empty, Loaded } from '../parts/basics.tsx';
import { Chart } from '../parts/chart.tsx';

const COLOURS = {
  succeeded: 'var(--succeeded)',
  running: 'var(--running)',
  failed: 'var(--failed)',
  stopped: 'var(--faint)',
  straggler: 'var(--held)',
  'redundant copy': 'var(--copy)',
};
const MAX_LANES = 32;
/** With no limit to go by, a straggler takes this many times the mean. */
const STRAGGLER = { times: 3, leastMs: 50 };

interface Span extends RecentAttempt {
  start: number;
  end: number;
  kind: keyof typeof COLOURS;
  lane: string;
}

function spansOf({ attempts, now, meanMs, limits }: Activity): Span[] {
  const limitMs = Math.max(
    STRAGGLER.leastMs,
    limits.length > 0 ? Math.min(...limits.map(({ ms }) => ms)) : STRAGGLER.times * (meanMs ?? Infinity),
  );
  const timed = attempts
    .map((attempt) => ({ ...attempt, start: Date.parse(attempt.startedAt), end: Date.parse(attempt.endedAt ?? now) }))
    .sort((a, b) => a.start - b.start);
  const [taskEnds, laneEnds] = [new Map<number, number>(), new Map<string, number[]>()];
  return timed.map((span) => {
    const { index, engine, outcome, start, end } = span;
    const isCopy = start < (taskEnds.get(index) ?? 0) - STRAGGLER.leastMs / 10;
    taskEnds.set(index, end);
    const ends = laneEnds.get(engine) ?? [];
    // An engine's times are told by how long ago they were, so neighbours on one slot may overlap a little.
    const free = ends.findIndex((other) => other <= start + Math.max(5, (end - start) / 4));
    const lane = free < 0 ? ends.length : free;
    laneEnds.set(engine, Object.assign(ends, { [lane]: end }));
    const plain =
      outcome === 'succeeded' || outcome === 'running'
        ? outcome
        : ['failed', 'setup-failed', 'lost'].includes(outcome)
          ? 'failed'
          : 'stopped';
    return {
      ...span,
      kind: isCopy ? 'redundant copy' : plain !== 'failed' && end - start > limitMs ? 'straggler' : plain,
      lane: `${engine}\t${String(lane).padStart(4)}`,
    };
  });
}

const brief = (ms: number): string => (ms > 0 && ms < 10 ? `${Number(ms.toPrecision(2))}ms` : formatDuration(ms));

function drawTimeline(activity: Activity): PlotOptions {
  const spans = spansOf(activity);
  const lanes = [...new Set(spans.map(({ lane }) => lane))].sort().slice(0, MAX_LANES);
  const [first, last] = [spans[0]?.start ?? 0, Math.max(...spans.map(({ end }) => end))];
  // The briefest still gets a mark.
  const leastMs = Math.max(1, last - first) / 500;
  return {
    height: Math.max(190, 50 + 16 * lanes.length),
    marginLeft: Math.min(170, 20 + 7 * Math.max(...lanes.map(({ length }) => length - 5))),
    x: { label: null, ticks: 5, tickFormat: brief },
    y: {
      domain: lanes,
      label: null,
      tickSize: 0,
      tickFormat: (lane: string) => (lane.endsWith(' 0') ? lane.slice(0, -5).slice(-22) : ''),
    },
    marks: [
      // The rare kinds go on top.
      barX(
        spans.toSorted((a, b) => Number(a.kind === 'failed') - Number(b.kind === 'failed')),
        {
          y: 'lane',
          x1: ({ start }: Span) => start - first,
          x2: ({ start, end, kind }: Span) => Math.max(end, start + (kind === 'failed' ? 5 : 1) * leastMs) - first,
          fill: ({ kind }: Span) => COLOURS[kind],
          stroke: 'var(--card)',
          strokeWidth: 0.4,
          title: ({ index, number, outcome, kind, start, end }: Span) =>
            `task ${index}, attempt ${number}: ${[...new Set([outcome, kind])].join(', ')}, ${brief(end - start)}`,
        },
      ),
    ],
    color: { type: 'identity' },
  };
}

function drawHistogram({ attempts, limits }: Activity): PlotOptions {
  const times = attempts.flatMap(({ startedAt, endedAt, outcome }) =>
    endedAt && outcome === 'succeeded' ? Date.parse(endedAt) - Date.parse(startedAt) : [],
  );
  const longest = Math.max(1, ...times);
  // A limit far beyond every task would squeeze them all into one bar.
  const near = limits.filter(({ ms }) => ms < 5 * longest);
  const endMs = 1.1 * Math.max(longest, ...near.map(({ ms }) => ms));
  return {
    x: { label: null, domain: [0, endMs], ticks: 5, tickFormat: brief },
    y: { label: null, grid: true, ticks: 4 },
    marks: [
      rectY(times, {
        ...binX({ y: 'count' }, { thresholds: Array.from({ length: 41 }, (_, at) => (at * endMs) / 40) }),
        fill: COLOURS.running,
      }),
      ruleY([0], { strokeOpacity: 0.3 }),
      ruleX(near, { x: 'ms', stroke: COLOURS.straggler, strokeDasharray: '4 3' }),
      ...near.map((limit, at) =>
        text([limit], {
          x: 'ms',
          text: 'name',
          frameAnchor: 'top',
          textAnchor: 'end',
          dx: -4,
          dy: 14 * at,
          fill: COLOURS.straggler,
        }),
      ),
    ],
  };
}

export function ActivityCards({ id }: { id: string }): ReactNode {
  return (
    <Loaded query={useLive<Activity>(path`/sessions/${id}/activity`, 3000)}>
      {(activity) =>
        activity.attempts.length > 0 && (
          <div className="columns">
            <Card title="Latest attempts by engine">
              <Chart label="Timeline of attempts" data={activity} draw={drawTimeline} />
              <p className="row">
                {Object.entries(COLOURS).map(([name, color]) => (
                  <small key={name} style={{ color }}>
                    ■ {name}
                  </small>
                ))}
              </p>
            </Card>
            <Card title="Their run times">
              <Chart label="Histogram of run times" data={activity} draw={drawHistogram} />
              <Empty>
                {activity.meanMs === null
                  ? 'None has succeeded yet.'
                  : [
                      `Mean of all: ${brief(activity.meanMs)}`,
                      ...activity.limits.map(({ name, ms }) => `${name} limit: ${brief(ms)}`),
                    ].join(' · ')}
              </Empty>
            </Card>
          </div>
        )
      }
    </Loaded>
  );
}
