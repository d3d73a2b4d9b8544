import { type ReactNode, useState } from 'react';
import type { EngineStatus } from '@gridloom/views';
import { call, path, useAll, useLive } from '../api.ts';
import { Action, Card, EngineLink, Figures, Loaded, SessionLink, State } from '../parts/basics.tsx';
import { type Columns, Table } from '../parts/table.tsx';

interface Listing {
  session: string;
  engine: string;
  failures: number;
}

export const NO_ENGINES = (
  <>
    No engine has joined. <code>gridloom engine</code> starts one.
  </>
);

function Drain({ name, state }: EngineStatus): ReactNode {
  const drain = state !== 'draining';
  return (
    state !== 'offline' && (
      <Action who="admins" act={() => call('PATCH', path`/engines/${name}`, { drain })}>
        {drain ? 'Drain' : 'Resume'}
      </Action>
    )
  );
}

const hostsOf = ({ properties }: EngineStatus): number => Number(properties.hosts ?? 0);

export function EnginesPage(): ReactNode {
  const [all, setAll] = useState(false);
  const [filter, setFilter] = useState('');
  const engines = useAll<EngineStatus>(`/engines?all=${String(all)}`);
  const listed = new Map<string, number>();
  for (const { engine } of useAll<Listing>('/blacklists').data ?? []) listed.set(engine, (listed.get(engine) ?? 0) + 1);
  const columns: Columns<EngineStatus> = {
    Engine: { value: ({ name }) => name, cell: ({ name }) => <EngineLink name={name} /> },
    State: { value: ({ state }) => state, cell: ({ state }) => <State name={state} /> },
    Pool: { value: ({ pool }) => pool },
    Tier: { value: ({ tier }) => tier },
    'Busy slots': { value: ({ running }) => running, cell: ({ running, slots }) => `${running} of ${slots}` },
    Hosts: { value: hostsOf },
    Blacklists: { value: ({ name }) => listed.get(name) ?? 0 },
    Actions: { cell: (engine) => <Drain {...engine} /> },
  };
  const matches = ({ properties }: EngineStatus): boolean =>
    Object.entries(properties).some((pair) => pair.join('=').includes(filter));
  return (
    <>
      <div className="row">
        <h1 className="grow">Engines</h1>
        <input
          type="search"
          aria-label="Filter"
          placeholder="Name or key=value"
          onChange={({ target }) => setFilter(target.value)}
        />
        <label>
          <input type="checkbox" onChange={({ target }) => setAll(target.checked)} /> Offline ones too
        </label>
      </div>
      <Card>
        <Loaded query={engines}>
          {(items) => (
            <Table
              key={filter}
              items={items.filter(matches)}
              columns={columns}
              keyOf={({ name }) => name}
              empty={items.length > 0 ? 'None matches.' : NO_ENGINES}
            />
          )}
        </Loaded>
      </Card>
    </>
  );
}

const PROPERTY_COLUMNS: Columns<[string, unknown]> = {
  Name: { value: ([name]) => name },
  Value: { cell: ([, value]) => <code>{String(value)}</code> },
};
const LISTING_COLUMNS: Columns<Listing> = {
  Session: { cell: ({ session }) => <SessionLink id={session} /> },
  Failures: { value: ({ failures }) => failures },
};

export function EnginePage({ name }: { name: string }): ReactNode {
  const listings = useAll<Listing>('/blacklists');
  return (
    <Loaded query={useLive<EngineStatus>(path`/engines/${name}`)}>
      {(engine) => (
        <>
          <div className="row">
            <h1>{name}</h1>
            <span className="grow">
              <State name={engine.state} />
            </span>
            <Drain {...engine} />
            <Action who="admins" act={() => call('DELETE', path`/engines/${name}/blacklists`)}>
              Clear from blacklists
            </Action>
          </div>
          <Card>
            <Figures
              values={{
                'Busy slots': `${engine.running} of ${engine.slots}`,
                Hosts: hostsOf(engine),
                Pool: engine.pool,
                Tier: engine.tier,
                Broker: engine.broker,
              }}
            />
          </Card>
          <div className="columns">
            <Card title="Properties">
              <Table
                items={Object.entries(engine.properties).sort()}
                columns={PROPERTY_COLUMNS}
                keyOf={([key]) => key}
                empty="It has none."
              />
            </Card>
            <Card title="Blacklists">
              <Loaded query={listings}>
                {(items) => (
                  <Table
                    items={items.filter((item) => item.engine === name)}
                    columns={LISTING_COLUMNS}
                    keyOf={({ session }) => session}
                    empty="It is on no session's blacklist."
                  />
                )}
              </Loaded>
            </Card>
          </div>
        </>
      )}
    </Loaded>
  );
}
