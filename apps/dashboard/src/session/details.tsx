import { type ReactNode, useState } from 'react';
import { formatDuration } from '@gridloom/formats/units';
import type { AttemptStatus, FailureGroup, TaskStatus } from '@gridloom/views';
import { call, type Page, path, useLive } from '../api.ts';
import { Action, Card, count, EngineLink, Loaded, State, TaskLink } from '../parts/basics.tsx';
import { type Columns, PagedTable, Table } from '../parts/table.tsx';

/** For what asks more of the grid, or changes little. */
export const SLOW_MS = 5000;

export function took(attempt: AttemptStatus | undefined): string {
  return attempt?.startedAt && attempt.endedAt
    ? formatDuration(Date.parse(attempt.endedAt) - Date.parse(attempt.startedAt))
    : '';
}

export const commandText = ({ command, barrier }: TaskStatus): string =>
  barrier ? '(barrier)' : [command ?? []].flat().join(' ');

export function Why({ id, task, title = 'Why it waits' }: { id: string; task?: number; title?: string }): ReactNode {
  const query = useLive<{ summary: string }>(
    task === undefined ? path`/sessions/${id}/explain` : path`/sessions/${id}/explain?task=${task}`,
    SLOW_MS,
  );
  return (
    <Card title={title}>
      <Loaded query={query}>{({ summary }) => summary.split('\n').map((line, at) => <p key={at}>{line}</p>)}</Loaded>
    </Card>
  );
}

export function Failures({ id }: { id: string }): ReactNode {
  const columns: Columns<FailureGroup> = {
    Message: { cell: ({ message }) => <code>{message}</code> },
    Count: { value: (group) => group.count, cell: (group) => count(group.count) },
    Tasks: {
      cell: (group) => (
        <span className="row">
          {group.tasks.map((index) => (
            <TaskLink key={index} id={id} index={index} />
          ))}
          {group.count > group.tasks.length && '…'}
        </span>
      ),
    },
  };
  return (
    <Card title="Failures">
      <Loaded query={useLive<Page<FailureGroup>>(path`/sessions/${id}/failures`, SLOW_MS)}>
        {({ items }) => (
          <Table items={items} columns={columns} keyOf={({ message }) => message} empty="None is stored yet." />
        )}
      </Loaded>
    </Card>
  );
}

export function Lists({ id }: { id: string }): ReactNode {
  type Listing = { engine: string; failures: number; list: string };
  const useList = (list: string): Listing[] =>
    useLive<Page<Listing>>(path`/sessions/${id}/${list}?limit=1000`, SLOW_MS).data?.items.map((item) => ({
      ...item,
      list,
    })) ?? [];
  const items = [...useList('blacklist'), ...useList('greylist')];
  const columns: Columns<Listing> = {
    Engine: { value: ({ engine }) => engine, cell: ({ engine }) => <EngineLink name={engine} /> },
    List: { value: ({ list }) => list },
    Failures: { value: ({ failures }) => failures },
    Actions: {
      cell: ({ engine }) => (
        <Action act={() => call('DELETE', path`/sessions/${id}/blacklist/${engine}`)}>Clear</Action>
      ),
    },
  };
  return (
    items.length > 0 && (
      <Card title="Listed engines">
        <Table items={items} columns={columns} keyOf={({ engine, list }) => `${list} ${engine}`} empty="" />
      </Card>
    )
  );
}

export function Tasks({ id }: { id: string }): ReactNode {
  const [wanted, setWanted] = useState('');
  const columns: Columns<TaskStatus> = {
    Task: { cell: ({ index }) => <TaskLink id={id} index={index} /> },
    Name: { value: ({ name }) => name },
    State: {
      value: ({ state }) => state,
      cell: ({ state, progress }) => (
        <>
          <State name={state} />{' '}
          {state === 'running' && progress !== null && (progress <= 1 ? `${Math.round(100 * progress)}%` : progress)}
        </>
      ),
    },
    Attempts: { value: ({ attempts }) => attempts.at(-1)?.number ?? 0 },
    Engine: {
      cell: ({ attempts }) => attempts.slice(-1).map(({ engine }) => <EngineLink key={engine} name={engine} />),
    },
    Took: { cell: ({ attempts }) => took(attempts.at(-1)) },
    Command: { cell: (task) => <code className="line">{commandText(task).slice(0, 200)}</code> },
  };
  const url = wanted === '' ? path`/sessions/${id}/tasks` : path`/sessions/${id}/tasks?task=${wanted}`;
  return (
    <Card title="Tasks">
      <p>
        <input
          type="search"
          aria-label="Find a task"
          placeholder="Index or name"
          onChange={({ target }) => setWanted(target.value.trim())}
        />
      </p>
      <PagedTable key={url} url={url} columns={columns} keyOf={({ index }) => index} empty="None has been submitted." />
    </Card>
  );
}
