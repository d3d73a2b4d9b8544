import { useMutation, type UseQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import type { SessionStatus } from '@gridloom/views';
import { path, queries, useMay } from '../api.ts';

export const count = (value: number): string => value.toLocaleString('en-US');
export const when = (time: string | null): string =>
  time === null ? '' : new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export const State = ({ name }: { name: string }): ReactNode => <span className={`state ${name}`}>{name}</span>;
export const Empty = ({ children }: { children: ReactNode }): ReactNode => <p className="faint">{children}</p>;
export const EngineLink = ({ name }: { name: string }): ReactNode => <a href={path`#/engines/${name}`}>{name}</a>;
export const SessionLink = ({ id, name }: { id: string; name?: string | null }): ReactNode => (
  <a href={path`#/sessions/${id}`}>{name ?? id}</a>
);
export const TaskLink = ({ id, index }: { id: string; index: number }): ReactNode => (
  <a href={path`#/sessions/${id}/${index}`} aria-label={`Task ${index}`}>
    {index}
  </a>
);

export function Card({ title, children }: { title?: string; children: ReactNode }): ReactNode {
  return (
    <section aria-label={title}>
      {title && <h2>{title}</h2>}
      {children}
    </section>
  );
}

export function Figures({ values }: { values: Record<string, ReactNode> }): ReactNode {
  return (
    <dl>
      {Object.entries(values).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value ?? '–'}</dd>
        </div>
      ))}
    </dl>
  );
}

/** Each part is named by its class. */
export function Bar({
  parts,
  total,
  label,
}: {
  parts: Record<string, number>;
  total: number;
  label: string;
}): ReactNode {
  return (
    <div className="bar" role="img" aria-label={label}>
      {Object.entries(parts).map(([name, value]) => (
        <span key={name} className={name} style={{ width: `${(100 * value) / (total || 1)}%` }} />
      ))}
    </div>
  );
}

export function ProgressBar({
  counts: { total, succeeded, failed, skipped, cancelled, running },
}: SessionStatus): ReactNode {
  return (
    <Bar
      parts={{ succeeded, failed, cancelled: skipped + cancelled, running }}
      total={total}
      label={`${succeeded} of ${total} succeeded`}
    />
  );
}

/** What was last read stays in view beneath an error. */
export function Loaded<Data>({
  query: { data, error },
  children,
}: {
  query: UseQueryResult<Data>;
  children: (data: Data) => ReactNode;
}): ReactNode {
  return (
    <>
      {error && (
        <p role="alert">
          {data === undefined ? 'This cannot be shown' : 'This may be out of date'}: {error.message}.
        </p>
      )}
      {data === undefined ? !error && <Empty>Loading…</Empty> : children(data)}
    </>
  );
}

export function useAction<Given = void>(
  act: (given: Given) => Promise<unknown>,
): { run: (given: Given) => void; busy: boolean; done: boolean; problem: ReactNode } {
  const { mutate, isPending, isSuccess, error } = useMutation({
    mutationFn: act,
    onSuccess: () => queries.invalidateQueries(),
  });
  return { run: mutate, busy: isPending, done: isSuccess, problem: error && <span role="alert">{error.message}</span> };
}

interface ActionProps {
  who?: 'admins' | 'submitters';
  act: () => Promise<unknown>;
  /** Asked first, if it cannot be undone. */
  question?: string;
  children: string;
}

export function Action({ who = 'submitters', act, question, children }: ActionProps): ReactNode {
  const { run, busy, problem } = useAction(act);
  return (
    useMay(who) && (
      <>
        <button aria-busy={busy} onClick={() => !busy && (question === undefined || confirm(question)) && run()}>
          {children}
        </button>
        {problem}
      </>
    )
  );
}
