import type { Properties } from '../conditions/condition.ts';
import { updateGroup } from '../engines/groups.ts';
import { migrate, noteCheckpoint, vacate } from '../engines/migration.ts';
import { addGates, type EndedRun, release } from '../flow/gates.ts';
import { stopAttemptsAmong } from '../flow/leftovers.ts';
import type * as POLICIES from '../policies/index.ts';
import { endSessionIfDone } from '../sessions/endings.ts';
import { type Answer, passOn, restoreHandover } from '../sessions/handovers.ts';
import type {
  Attempt,
  AttemptReport,
  Engine,
  EngineSpec,
  GateSpec,
  Group,
  HeldAttempt,
  Pool,
  PoolSettings,
  Run,
  Session,
  SessionFacts,
  SessionHistory,
  SessionSpec,
  Shape,
  TaskQueue,
  TaskSpec,
  WaitState,
} from '../state/index.ts';
import { recall, tell } from '../state/index.ts';
import type { AttemptView, EngineView, QueueView, SessionView } from '../views.ts';
import { endAttempt } from './attempt-ends.ts';
import * as engines from './engine-events.ts';
import * as sessions from './session-events.ts';
import type { HeldSlot } from './session-events.ts';

/** All that can happen. Its subjects are those that the scheduler has shown, in a plan or in an answer. */
export type SchedulerEvent<S = SessionView, Q = QueueView, A = AttemptView, E = EngineView> =
  | { kind: 'time-passed' }
  | { kind: 'configured'; settings: PoolSettings }
  | { kind: 'session-added'; spec: SessionSpec; history?: SessionHistory }
  | { kind: 'session-updated'; session: S; facts: SessionFacts }
  | { kind: 'session-frozen'; session: S; frozen: boolean }
  /** The next plan is to list the session as changed. */
  | { kind: 'session-touched'; session: S }
  | { kind: 'queue-added'; session: S; shape: Shape }
  | { kind: 'tasks-loaded'; queue: Q; tasks: TaskSpec[]; hasBacklog: boolean }
  | { kind: 'task-ended-by-hand'; queue: Q; index: number; state: 'cancelled' | 'skipped' }
  | { kind: 'handover-restored'; queue: Q; index: number; handedTo: number; lastAttempt: number }
  /** How a task among the `due` of the session's hand-overs has ended, if it has. So many may take that over. */
  | { kind: 'answer-read'; session: S; index: number; answer: Answer | undefined; most: number }
  | { kind: 'results-taken-back'; session: S; counts: Session['counts'] }
  | { kind: 'flow-started'; session: S; ended: EndedRun[]; started: Run[] }
  | { kind: 'gates-added'; session: S; gates: (Omit<GateSpec, 'queue'> & { queue: Q })[] }
  | { kind: 'waits-read'; session: S; start: WaitState; states: Map<string, WaitState> }
  /** What `takeReleased` gave and was not loaded after all. */
  | { kind: 'release-returned'; queue: Q; range: Run & { place?: number } }
  /** Attempts that are still out, of ended tasks in these pairs of first and last index, are to stop. */
  | { kind: 'leftovers-unwanted'; session: S; ranges: number[] }
  | { kind: 'engine-added'; spec: EngineSpec }
  | { kind: 'engine-connected'; engine: E; spec: EngineSpec; held: HeldAttempt[] }
  | { kind: 'engine-disconnected' | 'engine-removed' | 'engine-vacated'; engine: E }
  | { kind: 'engine-draining'; engine: E; draining: boolean }
  | { kind: 'engine-described'; engine: E; properties: Properties }
  | { kind: 'blob-cached'; engine: E; hash: string; cached: boolean }
  /** The engine has stop commands of the session to run; and then it has run them, or never will. */
  | { kind: 'stop-commands-owed' | 'stop-commands-done'; session: S; engine: E }
  | { kind: 'group-changed'; name: string; change: Partial<Omit<Group, 'name'>>; vacate?: boolean }
  | { kind: 'attempt-ended'; attempt: A; report: AttemptReport }
  | { kind: 'attempt-setting-up'; attempt: A; settingUp: boolean }
  | { kind: 'attempt-checkpointed'; attempt: A; further: boolean }
  | { kind: 'attempt-migrated'; attempt: A }
  /** Its engine is to give back the spare tasks of its slot. */
  | { kind: 'attempt-recalled'; attempt: A }
  | { kind: 'blacklisted' | 'forgiven'; session: S; name: string }
  | { kind: 'quarantine-cleared' | 'quarantine-restored'; name: string }
  | { kind: 'tag-restored'; session: S; tag: string; name: string }
  | { kind: 'slots-restored'; tasks: { queue: Q; spec: TaskSpec; endedBy: number | null }[]; slots: HeldSlot[] };

export type Policies = { [Name in keyof typeof POLICIES]: ReturnType<(typeof POLICIES)[Name]> };
type OwnEvent = SchedulerEvent<Session, TaskQueue, Attempt, Engine>;
export type Handlers = { [Kind in OwnEvent['kind']]: (event: OwnEvent & { kind: Kind }) => void };

export function handlersFor(pool: Pool, policies: Policies): Handlers {
  return {
    'time-passed': () => undefined,
    configured({ settings }) {
      pool.settings = settings;
      pool.shares.rebuild(policies[settings.policy].sharing());
      tell(pool.steps.configured);
      for (const slot of pool.spareSlots) pool.openSlots.add(slot);
    },
    'session-added': ({ spec, history }) => sessions.addSession(pool, spec, history),
    'session-updated': ({ session, facts }) => sessions.updateSession(pool, session, facts),
    'session-frozen': ({ session, frozen }) => sessions.setFrozen(pool, session, frozen),
    'session-touched': ({ session }) => pool.plan.changedSessions.add(session),
    'queue-added': ({ session, shape }) => sessions.addQueue(pool, session, shape),
    'tasks-loaded': ({ queue, tasks, hasBacklog }) => sessions.addTasks(pool, queue, tasks, hasBacklog),
    'task-ended-by-hand': ({ queue, index, state }) => sessions.endByHand(pool, queue, index, state),
    'results-taken-back': ({ session, counts }) => sessions.reopen(session, counts),
    'flow-started': ({ session, ended, started }) => sessions.restartFlow(pool, session, ended, started),
    'handover-restored': ({ queue, index, handedTo, lastAttempt }) =>
      restoreHandover(pool, queue, index, handedTo, lastAttempt),
    'answer-read': ({ session, index, answer, most }) => passOn(pool, session, index, answer, most),
    'gates-added': ({ session, gates }) => addGates(pool, session, gates),
    'waits-read': ({ session, start, states }) => sessions.noteWaits(pool, session, start, states),
    'release-returned': ({ queue, range }) => release(queue, range),
    'leftovers-unwanted': ({ session, ranges }) => stopAttemptsAmong(pool, session, ranges),
    'engine-added': ({ spec }) => engines.addEngine(pool, spec),
    'engine-connected': ({ engine, spec, held }) =>
      pool.plan.discards.set(engine, engines.connectEngine(pool, engine, spec, held)),
    'engine-disconnected': ({ engine }) => engines.disconnectEngine(pool, engine),
    'engine-removed': ({ engine }) => engines.removeEngine(pool, engine),
    'engine-vacated': ({ engine }) => vacate(pool, engine, true),
    'engine-draining': ({ engine, draining }) => engines.setDraining(pool, engine, draining),
    'engine-described': ({ engine, properties }) => engines.setProperties(pool, engine, properties),
    'blob-cached': ({ engine, hash, cached }) => engines.setCached(pool, engine, hash, cached),
    'stop-commands-owed': ({ session, engine }) => session.lingering.add(engine),
    'stop-commands-done': ({ session, engine }) => session.lingering.delete(engine) && endSessionIfDone(pool, session),
    'group-changed': ({ name, change, vacate: all }) => updateGroup(pool, name, change, all),
    'attempt-ended': ({ attempt, report }) => endAttempt(pool, attempt, report),
    'attempt-setting-up': ({ attempt, settingUp }) => (attempt.slot.settingUp = settingUp ? attempt : undefined),
    'attempt-checkpointed': ({ attempt, further }) => noteCheckpoint(pool, attempt, further),
    'attempt-migrated': ({ attempt }) => migrate(pool, attempt),
    'attempt-recalled': ({ attempt }) => recall(pool, attempt.slot),
    blacklisted: ({ session, name }) => policies.blacklist.add(session, name),
    forgiven: ({ session, name }) => tell(pool.steps.forgiven, session, name),
    'quarantine-cleared': ({ name }) => policies.quarantine.clear(name),
    'quarantine-restored': ({ name }) => policies.quarantine.restore(name),
    'tag-restored': ({ session, tag, name }) => policies.taskAffinity.remember(session, tag, name),
    'slots-restored': ({ tasks, slots }) => sessions.restoreSlots(pool, tasks, slots),
  };
}
