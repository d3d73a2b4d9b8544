import type { EngineView, Scheduler, SessionView } from '@gridloom/scheduling';

export interface PoolGauge {
  name: string;
  help: string;
  labels?: string[];
  /** Called at each scrape. What is added under the same labels is summed. */
  read: (scheduler: Scheduler, add: (value: number, labels?: Record<string, string>) => void) => void;
}

function sum(scheduler: Scheduler, valueOf: (session: SessionView) => number): number {
  return [...scheduler.sessions().values()].reduce((total, session) => total + valueOf(session), 0);
}

const waitingIn = ({ total, endedTasks, slots }: SessionView): number => Math.max(0, total - endedTasks - slots.length);

function isHeld(scheduler: Scheduler, session: SessionView): boolean {
  return (
    session.paused || session.priority === 0 || session.start !== 'met' || scheduler.errorWaitOf(session) !== undefined
  );
}

function stateOf(engine: EngineView): string {
  if (!engine.connected) return 'disconnected';
  if (engine.draining) return 'draining';
  return engine.standing === 'trusted' ? 'online' : 'quarantined';
}

export const POOL_GAUGES: PoolGauge[] = [
  { name: 'leader', help: '1 for each pool that this broker schedules.', read: (_pool, add) => add(1) },
  { name: 'sessions', help: 'Sessions that have not ended.', read: (scheduler, add) => add(scheduler.sessions().size) },
  {
    name: 'tasks_waiting',
    help: 'Tasks that have not ended and are not running.',
    read: (scheduler, add) => add(sum(scheduler, waitingIn)),
  },
  {
    name: 'tasks_held',
    help: 'Those of the waiting tasks whose sessions are paused, in error-wait or yet to start.',
    read: (scheduler, add) => add(sum(scheduler, (session) => (isHeld(scheduler, session) ? waitingIn(session) : 0))),
  },
  {
    name: 'tasks_running',
    help: 'Attempts that are running.',
    read: (scheduler, add) => add(sum(scheduler, ({ slots }) => slots.length)),
  },
  {
    name: 'engines',
    help: 'Engines by state.',
    labels: ['state'],
    read(scheduler, add) {
      for (const state of ['online', 'draining', 'quarantined', 'disconnected']) add(0, { state });
      for (const engine of scheduler.engines().values()) add(1, { state: stateOf(engine) });
    },
  },
  {
    name: 'slots',
    help: 'Slots by tier, counted from 1, and by whether they are busy or free.',
    labels: ['tier', 'state'],
    read(scheduler, add) {
      for (const { engineClass, slots, freeSlots, inService } of scheduler.engines().values()) {
        add(slots - freeSlots, { tier: String(engineClass.tier + 1), state: 'busy' });
        add(inService ? freeSlots : 0, { tier: String(engineClass.tier + 1), state: 'free' });
      }
    },
  },
  {
    name: 'slots_wanted',
    help: 'Slots that an engine group should have: those in use, and those that waiting work could use there.',
    labels: ['group'],
    read(scheduler, add) {
      for (const [group, slots] of scheduler.slotsWanted()) add(slots, { group });
    },
  },
  {
    name: 'listed_engines',
    help: 'Entries on the black- and greylists of sessions that have not ended.',
    labels: ['list'],
    read(scheduler, add) {
      for (const list of ['black', 'grey']) add(0, { list });
      for (const session of scheduler.sessions().values())
        for (const { list } of scheduler.listings(session).values()) if (list !== 'none') add(1, { list });
    },
  },
];
