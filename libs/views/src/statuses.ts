/** The JSON forms of the protocol's messages. The SDK, the CLI and REST all show these, so they cannot disagree. */
import {
  type Attempt,
  type AuditEntry,
  type Command,
  Counts,
  decodeProperties,
  type Engine,
  ENGINE_STATES,
  type EngineStateName,
  type Library,
  type Listing,
  type LogChunk,
  LogStream,
  type OutcomeName,
  OUTCOMES,
  type PlainProperties,
  type Pool,
  type Session,
  SESSION_STATES,
  type SessionStateName,
  type Task,
  TASK_STATES,
  TaskState,
  type TaskStateName,
  type Token,
} from '@gridloom/proto';

import type { LogPiece } from './activity.ts';

export interface SessionStatus {
  id: string;
  name: string | null;
  owner: string;
  pool: string;
  state: SessionStateName;
  priority: number;
  counts: Counts;
  closed: boolean;
  createdAt: string | null;
  endedAt: string | null;
  error: string | null;
  warning: string | null;
  /** As `NAME@VERSION`, with their dependencies. */
  libraries: string[];
  /** Why it is in error-wait. */
  blocked: string | null;
  labels: Record<string, string>;
}

export interface AttemptStatus {
  number: number;
  engine: string;
  outcome: OutcomeName;
  startedAt: string | null;
  endedAt: string | null;
  exitCode: number | null;
  error: string | null;
  /** Of a command, where its system tells. */
  cpuMs: number | null;
  peakMemoryBytes: number | null;
}

export interface TaskStatus {
  index: number;
  name: string | null;
  state: TaskStateName;
  exitCode: number | null;
  /** The highest that the task has reported, and at least 1 once it has succeeded. */
  progress: number | null;
  error: string | null;
  /** A command line, or a program and its arguments. Null for a function task or a barrier. */
  command: string | string[] | null;
  barrier: boolean;
  /** The tasks of its own session that it waits for. */
  after: { first: number; last: number }[];
  path: string[];
  labels: Record<string, string>;
  attempts: AttemptStatus[];
}

export interface EngineStatus {
  name: string;
  pool: string;
  state: EngineStateName;
  slots: number;
  running: number;
  properties: PlainProperties;
  /** The entry of the pool's tier list that it matches first, such as `type=blade`. */
  tier: string | null;
  broker: string;
  changedAt: string | null;
}

const timeView = (time: Date | undefined): string | null => time?.toISOString() ?? null;

export function sessionView(session: Session): SessionStatus {
  return {
    id: session.id,
    name: session.name || null,
    owner: session.owner,
    pool: session.pool,
    state: SESSION_STATES[session.state],
    priority: session.priority,
    counts: Counts.create(session.counts),
    closed: session.closed,
    createdAt: timeView(session.createdAt),
    endedAt: timeView(session.endedAt),
    error: session.error || null,
    warning: session.warning || null,
    libraries: session.libraries,
    blocked: session.blocked || null,
    labels: session.labels,
  };
}

function attemptView(attempt: Attempt): AttemptStatus {
  return {
    number: attempt.number,
    engine: attempt.engine,
    outcome: OUTCOMES[attempt.outcome],
    startedAt: timeView(attempt.startedAt),
    endedAt: timeView(attempt.endedAt),
    exitCode: attempt.exitCode ?? null,
    error: attempt.error || null,
    cpuMs: attempt.usage?.cpuMs ?? null,
    peakMemoryBytes: attempt.usage?.peakMemoryBytes ?? null,
  };
}

export function commandView({ run, argv }: Command): string | string[] {
  return argv.length > 0 ? argv : run;
}

export function taskView(task: Task): TaskStatus {
  return {
    index: task.index,
    name: task.name || null,
    state: TASK_STATES[task.state],
    exitCode: task.result?.exitCode ?? null,
    progress: task.state === TaskState.SUCCEEDED ? Math.max(1, task.progress ?? 0) : (task.progress ?? null),
    error: task.result?.error || null,
    command: task.command ? commandView(task.command) : null,
    barrier: task.barrier !== undefined,
    after: task.after,
    path: task.path,
    labels: task.labels,
    attempts: task.attempts.map(attemptView),
  };
}

export function logView({ attempt, stream, data }: LogChunk): LogPiece {
  const text = data.toString();
  const piece: LogPiece = { attempt, stream: stream === LogStream.STDERR ? 'stderr' : 'stdout', text };
  if (text.includes('\uFFFD') && !data.equals(Buffer.from(text))) piece.base64 = data.toString('base64');
  return piece;
}

export function engineView(engine: Engine): EngineStatus {
  return {
    ...engine,
    state: ENGINE_STATES[engine.state],
    properties: decodeProperties(engine.properties),
    tier: engine.tier || null,
    changedAt: timeView(engine.changedAt),
  };
}

export function listingView({ sessionId, engine, failures }: Listing): {
  session: string;
  engine: string;
  failures: number;
} {
  return { session: sessionId, engine, failures };
}

export function poolView({ name, settings, scheduler }: Pool): Record<string, unknown> {
  return { name, ...settings, scheduler: scheduler || null };
}

export interface LibraryStatus extends Omit<Library, 'main' | 'createdAt'> {
  main: string | null;
  createdAt: string | null;
}

export function libraryView({
  name,
  version,
  hash,
  dependencies,
  main,
  bytes,
  owner,
  createdAt,
}: Library): LibraryStatus {
  return { name, version, hash, dependencies, main: main || null, bytes, owner, createdAt: timeView(createdAt) };
}

export function tokenView({ id, name, role, pools, createdAt, expiresAt, revokedAt }: Token) {
  return {
    id,
    name,
    role,
    pools: pools.length > 0 ? pools : null,
    createdAt: timeView(createdAt),
    expiresAt: timeView(expiresAt),
    revokedAt: timeView(revokedAt),
  };
}

export function auditView({ at, actor, action, target, detail }: AuditEntry) {
  return { at: timeView(at), actor, action, target, detail: JSON.parse(detail) as unknown };
}
