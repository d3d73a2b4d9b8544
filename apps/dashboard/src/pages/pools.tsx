import { type ReactNode, useState } from 'react';
import { call, type Page, path, useLive, useMay } from '../api.ts';
import { Card, Empty, Loaded, useAction } from '../parts/basics.tsx';

type Pool = { name: string; scheduler: string | null } & Record<string, unknown>;

const isMapping = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Only what was edited is sent, so that another admin's change to something else stays. */
function patchBetween(before: unknown, after: unknown): unknown {
  if (!isMapping(before) || !isMapping(after)) return after ?? null;
  const changed = Object.keys({ ...before, ...after }).filter(
    (key) => JSON.stringify(before[key]) !== JSON.stringify(after[key]),
  );
  return Object.fromEntries(changed.map((key) => [key, patchBetween(before[key], after[key])]));
}

function PoolCard({ pool: { name, scheduler, ...settings } }: { pool: Pool }): ReactNode {
  const [draft, setDraft] = useState<{ from: object; text: string }>();
  const may = useMay('admins');
  const text = draft?.text ?? JSON.stringify(settings, undefined, 2);
  const save = useAction(async () => {
    await call('PATCH', path`/pools/${name}`, patchBetween(draft?.from, JSON.parse(text)));
    setDraft(undefined);
  });
  return (
    <Card title={name}>
      <Empty>
        {scheduler === null ? 'No broker schedules it.' : `The broker at ${scheduler} schedules it.`}
        {may && ' A setting that is removed gets its default.'}
      </Empty>
      <textarea
        aria-label={`Settings of ${name}`}
        spellCheck={false}
        readOnly={!may}
        rows={text.split('\n').length}
        value={text}
        onChange={({ target }) => setDraft({ from: draft?.from ?? settings, text: target.value })}
      />
      {may && (
        <div className="row">
          <button disabled={!draft || save.busy} onClick={() => save.run()}>
            Save
          </button>
          <button disabled={!draft} onClick={() => setDraft(undefined)}>
            Discard
          </button>
          {draft ? save.problem : save.done && <span role="status">It is in force.</span>}
        </div>
      )}
    </Card>
  );
}

export function PoolsPage(): ReactNode {
  return (
    <>
      <h1>Pools</h1>
      <Loaded query={useLive<Page<Pool>>('/pools')}>
        {({ items }) =>
          items.length === 0 ? (
            <Empty>A pool comes with its first engine or session.</Empty>
          ) : (
            <div className="columns">
              {items.map((pool) => (
                <PoolCard key={pool.name} pool={pool} />
              ))}
            </div>
          )
        }
      </Loaded>
    </>
  );
}
