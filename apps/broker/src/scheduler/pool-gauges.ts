import { type Engine, errorWaitOf, type Pool, type Session, slotsWanted } from '@gridloom/scheduling';

export interface PoolGauge {
  name: string;
  help: string;
  labels?: string[];
  /** Called at each scrape. What is added under the same labels is summed. */
  read: (pool: Pool, add: (value: number, labels?: Record<string, string>) => void) => void;
}

function sum<Item>(items: Iterable<Item>, valueOf: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += valueOf(item);
  return total;
}

const waitingIn = ({ total, endedTasks, slots }: Session): number => Math.max(0, total - endedTasks - slots.length);

function isHeld(session: Session): boolean {
  return session.paused || session.priority === 0 || session.start !== 'met' || errorWaitOf(session) !== undefined;
}

function stateOf(engine: Engine): string {
  if (!engine.connected) return 'disconnected';
  if (engine.draining) return 'draining';
  return engine.standing === 'trusted' ? 'online' : 'quarantined';
}

export const POOL_GAUGES: PoolGauge[] = [
  { name: 'leader', help: '1 for each pool that this broker schedules.', read: (_pool, add) => add(1) },
  { name: 'sessions', help: 'Sessions that have not ended.', read: ({ sessions }, add) => add(sessions.size) },
  {
    name: 'tasks_waiting',
    help: 'Tasks that have not ended and are not running.',
    read: ({ sessions }, add) => add(sum(sessions.values(), waitingIn)),
  },
  {
    name: 'tasks_held',
    help: 'Those of the waiting tasks whose sessions are paused, in error-wait or yet to start.',
    read: ({ sessions }, add) => add(sum(sessions.values(), (session) => (isHeld(session) ? waitingIn(session) : 0))),
  },
  {
    name: 'tasks_running',
    help: 'Attempts that are running.',
    read: ({ sessions }, add) => add(sum(sessions.values(), ({ slots }) => slots.length)),
  },
  {
    name: 'engines',
    help: 'Engines by state.',
    labels: ['state'],
    read({ fleet }, add) {
      const counts: Record<string, number> = { online: 0, draining: 0, quarantined: 0, disconnected: 0 };
      for (const engine of fleet.engines.values()) counts[stateOf(engine)] = (counts[stateOf(engine)] ?? 0) + 1;
      for (const [state, count] of Object.entries(counts)) add(count, { state });
    },
  },
  {
    name: 'slots',
    help: 'Slots by tier, counted from 1, and by whether they are busy or free.',
    labels: ['tier', 'state'],
    read({ fleet }, add) {
      for (const { tier, engines } of fleet.classes.values()) {
        add(
          sum(engines, ({ slots, freeSlots }) => slots - freeSlots),
          { tier: String(tier + 1), state: 'busy' },
        );
        add(
          sum(engines, ({ inService, freeSlots }) => (inService ? freeSlots : 0)),
          { tier: String(tier + 1), state: 'free' },
        );
      }
    },
  },
  {
    name: 'slots_wanted',
    help: 'Slots that an engine group should have: those in use, and those that waiting work could use there.',
    labels: ['group'],
    read(pool, add) {
      for (const [group, slots] of slotsWanted(pool)) add(slots, { group });
    },
  },
  {
    name: 'listed_engines',
    help: 'Entries on the black- and greylists of sessions that have not ended.',
    labels: ['list'],
    read({ sessions }, add) {
      const counts = { black: 0, grey: 0 };
      for (const { listings, spec } of sessions.values()) {
        for (const { blacklisted } of listings.values()) {
          if (blacklisted) counts.black++;
          else if (spec.options.engineGreylisting) counts.grey++;
        }
      }
      for (const [list, count] of Object.entries(counts)) add(count, { list });
    },
  },
];
