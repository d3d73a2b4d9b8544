import { type ReactNode, useEffect, useState } from 'react';
import { formatDuration } from '@gridloom/formats/units';
import type { SessionStatus } from '@gridloom/views';
import { formatRate } from '@gridloom/views/rates';
import { call, LIVE_MS, path, useLive, useMay } from '../api.ts';
import { Action, Card, count, Empty, Figures, Loaded, ProgressBar, State, useAction, when } from '../parts/basics.tsx';
import { ActivityCards } from './activity.tsx';
import { Failures, Lists, Tasks, Why } from './details.tsx';
import { Files } from './files.tsx';
import { Structure } from './structure.tsx';

const RATE_SAMPLES = 15;
const ENDED_MS = 10_000;

/** Over the last half minute or so. Until two looks differ, it is the rate since the session opened. */
function useRate({ counts, createdAt, endedAt }: SessionStatus, atMs: number): number {
  const done = counts.succeeded + counts.failed;
  const [samples, setSamples] = useState([{ done, atMs }]);
  useEffect(
    () =>
      setSamples((earlier) =>
        earlier.at(-1)?.done === done ? earlier : [...earlier.slice(-RATE_SAMPLES), { done, atMs }],
      ),
    [done, atMs],
  );
  const [first] = samples;
  if (!endedAt && first && done > first.done) return (1000 * (done - first.done)) / (atMs - first.atMs);
  return (1000 * done) / Math.max(1, (endedAt ? Date.parse(endedAt) : atMs) - Date.parse(createdAt ?? ''));
}

function Steering({ id, state, priority, counts, endedAt }: SessionStatus): ReactNode {
  const patch = (change: object) => call('PATCH', path`/sessions/${id}`, change);
  const reprioritise = useAction((value: number) => patch({ priority: value }));
  const may = useMay('submitters');
  return (
    <>
      {counts.failed > 0 && <Action act={() => call('POST', path`/sessions/${id}/retry`, {})}>Retry failed</Action>}
      {!endedAt && (
        <>
          <label>
            Priority{' '}
            <select disabled={!may} value={priority} onChange={({ target }) => reprioritise.run(Number(target.value))}>
              {Array.from({ length: 11 }, (_, value) => (
                <option key={value}>{value}</option>
              ))}
            </select>
          </label>
          {reprioritise.problem}
          <Action act={() => patch({ paused: state !== 'paused' })}>{state === 'paused' ? 'Resume' : 'Pause'}</Action>
          <Action act={() => patch({ state: 'cancelled' })} question="Cancel all of this session that has not ended?">
            Cancel
          </Action>
        </>
      )}
    </>
  );
}

function Summary({ session, atMs }: { session: SessionStatus; atMs: number }): ReactNode {
  const { id, owner, pool, state, counts, closed, createdAt, endedAt, error, warning, blocked, labels } = session;
  const { total, waiting, running, succeeded, failed, cancelled, skipped } = counts;
  const rate = useRate(session, atMs);
  const left =
    state === 'running' && rate > 0 && running > 0 ? formatDuration((1000 * (waiting + running)) / rate) : undefined;
  const time = endedAt
    ? { Took: formatDuration(Date.parse(endedAt) - Date.parse(createdAt ?? '')) }
    : { 'Time left': left };
  const others = {
    ...(cancelled > 0 && { Cancelled: count(cancelled) }),
    ...(skipped > 0 && { Skipped: count(skipped) }),
  };
  return (
    <Card>
      <Figures
        values={{
          Tasks: count(total),
          Succeeded: count(succeeded),
          Failed: count(failed),
          ...others,
          Running: count(running),
          Waiting: count(waiting),
          Rate: formatRate(rate),
          ...time,
        }}
      />
      <ProgressBar {...session} />
      <Empty>
        {[
          id,
          `opened ${when(createdAt)} by ${owner}`,
          `pool ${pool}`,
          ...(closed ? [] : ['open for more tasks']),
          ...Object.entries(labels).map((pair) => pair.join(': ')),
        ].join(' · ')}
      </Empty>
      {error && <pre role="alert">{error}</pre>}
      {[warning, blocked].map(
        (text) =>
          text && (
            <p key={text} className="paused">
              {text}
            </p>
          ),
      )}
    </Card>
  );
}

export function SessionPage({ id }: { id: string }): ReactNode {
  const [periodMs, setPeriodMs] = useState(LIVE_MS);
  const query = useLive<SessionStatus>(path`/sessions/${id}`, periodMs);
  const ended = Boolean(query.data?.endedAt);
  useEffect(() => setPeriodMs(ended ? ENDED_MS : LIVE_MS), [ended]);
  return (
    <Loaded query={query}>
      {(session) => (
        <>
          <div className="row">
            <h1>{session.name ?? id}</h1>
            <span className="grow" role="status">
              <State name={session.state} />
            </span>
            <Steering {...session} />
          </div>
          <Summary session={session} atMs={query.dataUpdatedAt} />
          {!ended && session.counts.running === 0 && !session.blocked && <Why id={id} />}
          {session.counts.failed > 0 && <Failures id={id} />}
          <ActivityCards id={id} />
          <Structure id={id} total={session.counts.total} />
          <Files id={id} />
          <Lists id={id} />
          <Tasks id={id} />
        </>
      )}
    </Loaded>
  );
}
