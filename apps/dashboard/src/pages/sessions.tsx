import type { ReactNode } from 'react';
import type { SessionStatus } from '@gridloom/views';
import { endedCount } from '@gridloom/views/rates';
import { Card, count, ProgressBar, SessionLink, State, when } from '../parts/basics.tsx';
import { type Columns, PagedTable } from '../parts/table.tsx';

export const SESSION_COLUMNS: Columns<SessionStatus> = {
  Session: { value: ({ id, name }) => name ?? id, cell: (session) => <SessionLink {...session} /> },
  State: { value: ({ state }) => state, cell: ({ state }) => <State name={state} /> },
  Progress: { cell: (session) => <ProgressBar {...session} /> },
  Ended: {
    value: ({ counts }) => counts.total,
    cell: ({ counts }) => `${count(endedCount(counts))} of ${count(counts.total)}`,
  },
  Failed: { value: ({ counts }) => counts.failed },
  Priority: { value: ({ priority }) => priority },
  Owner: { value: ({ owner }) => owner },
  Pool: { value: ({ pool }) => pool },
  Opened: { value: ({ createdAt }) => createdAt, cell: ({ createdAt }) => when(createdAt) },
};

export function SessionsPage(): ReactNode {
  return (
    <>
      <h1>Sessions</h1>
      <Card>
        <PagedTable
          url="/sessions"
          columns={SESSION_COLUMNS}
          keyOf={({ id }) => id}
          empty={
            <>
              There are none yet. <code>gridloom run FILE</code> makes one.
            </>
          }
        />
      </Card>
    </>
  );
}
