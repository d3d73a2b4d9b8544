import { useQuery } from '@tanstack/react-query';
import { Fragment, type ReactNode, useEffect, useRef } from 'react';
import type { AttemptStatus, LogPiece, TaskStatus } from '@gridloom/views';
import { call, type Page, path, queries, useLive } from '../api.ts';
import { Action, Card, Empty, EngineLink, Loaded, SessionLink, State, when } from '../parts/basics.tsx';
import { type Columns, Table } from '../parts/table.tsx';
import { commandText, took, Why } from './details.tsx';
import { Files } from './files.tsx';

interface Log {
  items: LogPiece[];
  cursor: string;
  /** Of all the text that has been read. */
  length: number;
  /** Whether the first pieces have made way for later ones. */
  dropped: boolean;
}

const FOLLOW_MS = 1000;
const KEPT_PIECES = 2000;
/** A command's output may be far more than a page can hold. */
const READ_LENGTH = 4_000_000;
// eslint-disable-next-line no-control-regex -- it finds a terminal's colour codes
const COLOUR_CODES = /\x1b\[[\d;]*[A-Za-z]/g;

async function readOn(url: string): Promise<Log> {
  let log = queries.getQueryData<Log>([url]) ?? { items: [], cursor: '', length: 0, dropped: false };
  for (let more = true; more && log.length < READ_LENGTH;) {
    const page = await call<Page<LogPiece> & { cursor: string }>('GET', url + path`&cursor=${log.cursor}`);
    if (page.items.length > 0) {
      log = {
        items: [...log.items, ...page.items].slice(-KEPT_PIECES),
        cursor: page.cursor,
        length: page.items.reduce((sum, { text }) => sum + text.length, log.length),
        dropped: log.items.length + page.items.length > KEPT_PIECES,
      };
    }
    more = page.nextCursor !== null;
  }
  return log;
}

function Output({ id, index }: { id: string; index: number }): ReactNode {
  const url = path`/sessions/${id}/logs?task=${index}`;
  const query = useQuery({ queryKey: [url], queryFn: () => readOn(url), refetchInterval: FOLLOW_MS });
  const remedy = `"gridloom logs ${id} ${index}" gives all of it.`;
  const box = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useEffect(() => {
    if (following.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [query.data]);
  return (
    <Loaded query={query}>
      {({ items, length, dropped }) =>
        items.length === 0 ? (
          <Empty>It has written nothing.</Empty>
        ) : (
          <pre
            ref={box}
            tabIndex={0}
            onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) =>
              (following.current = scrollHeight - scrollTop - clientHeight < 20)
            }
          >
            {dropped && <span className="faint">{`── The start is not shown; ${remedy}\n`}</span>}
            {items.map(({ attempt, stream, text }, at) => (
              <Fragment key={at}>
                {attempt !== (items[at - 1]?.attempt ?? 1) && (
                  <span className="faint">{`\n── attempt ${attempt}\n`}</span>
                )}
                <span className={stream}>{text.replace(COLOUR_CODES, '')}</span>
              </Fragment>
            ))}
            {length >= READ_LENGTH && <span className="faint">{`\n── No more is shown; ${remedy}`}</span>}
          </pre>
        )
      }
    </Loaded>
  );
}

const ATTEMPT_COLUMNS: Columns<AttemptStatus> = {
  Attempt: { value: ({ number }) => number },
  Engine: { cell: ({ engine }) => <EngineLink name={engine} /> },
  Outcome: { cell: ({ outcome }) => <State name={outcome} /> },
  Started: { cell: ({ startedAt }) => when(startedAt) },
  Took: { cell: took },
  Error: { cell: ({ error }) => <code>{error?.split('\n', 1)[0]}</code> },
};

function Details({ id, task }: { id: string; task: TaskStatus }): ReactNode {
  const { index, name, state, error, attempts } = task;
  const open = state === 'waiting' || state === 'running';
  const post = (action: string) => () => call('POST', path`/sessions/${id}/${action}`, { task: index });
  return (
    <>
      <div className="row">
        <h1>
          Task {index}
          {name !== null && `: ${name}`}
        </h1>
        <span className="grow">
          <span role="status">
            <State name={state} />
          </span>{' '}
          in <SessionLink id={id} />
        </span>
        {!open && !task.barrier && (
          <Action
            act={post('retry')}
            question={state === 'succeeded' ? 'Run it again, and replace its result?' : undefined}
          >
            Retry
          </Action>
        )}
        {open && <Action act={post('cancel')}>Cancel</Action>}
        {state !== 'succeeded' && state !== 'skipped' && <Action act={post('skip')}>Skip</Action>}
      </div>
      {task.command !== null && (
        <Card title="Command">
          <pre>{commandText(task)}</pre>
        </Card>
      )}
      {error !== null && (
        <Card title="Error">
          <pre className="failed">{error}</pre>
        </Card>
      )}
      <Card title="Output">
        <Output id={id} index={index} />
      </Card>
      {state === 'succeeded' && task.command !== null && <Files id={id} task={index} />}
      <Card title="Attempts">
        <Table items={attempts} columns={ATTEMPT_COLUMNS} keyOf={({ number }) => number} empty="It has not started." />
      </Card>
      <Why key={state} id={id} task={index} title={state === 'waiting' ? undefined : 'Why it ran there'} />
    </>
  );
}

export function TaskPage({ id, index }: { id: string; index: string }): ReactNode {
  return (
    <Loaded query={useLive<Page<TaskStatus>>(path`/sessions/${id}/tasks?task=${index}`, FOLLOW_MS)}>
      {({ items: [task] }) => task && <Details id={id} task={task} />}
    </Loaded>
  );
}
