/** What one round of a scheduler has to write. */
import type { Checkpoint, Payload, PlainProperties, Result, Usage } from '@gridloom/proto';
import type { EngineState, ListKind } from '../generated/enums.ts';
import type { SessionStatistics } from './load-sessions.ts';

/** Times are milliseconds since 1970. */
export interface ResultRecord {
  sessionKey: number;
  result: Result;
  attempt: number | undefined;
  engine: string | undefined;
  startedAt: number | undefined;
  endedAt: number;
  placement: string | undefined;
  usage: Usage | undefined;
}

export interface AttemptRecord {
  sessionKey: number;
  index: number;
  number: number;
  engine: string;
  outcome: string;
  startedAt: number | undefined;
  endedAt: number;
  error: string | undefined;
  exitCode: number | undefined;
  usage: Usage | undefined;
}

/** What is unset stays as it is. */
export interface NoteRecord {
  sessionKey: number;
  index: number;
  progress?: number;
  posted?: Payload;
  checkpoint?: Checkpoint;
  /** True once the task has succeeded, and needs no checkpoint any more. */
  spent?: boolean;
  /** With `spent`: the index of the task that it has handed its answer to. */
  handedTo?: number;
}

export interface GroupRecord {
  name: string;
  taskLimit: number | undefined;
  started: number;
  drained: boolean;
}

/** With no runs, the slot is free. */
export interface SlotRecord {
  engine: string;
  number: number;
  sessionKey: number;
  runs: number[];
  /** How long its first task has run. Postgres makes a time of it, since the next scheduler has another clock. */
  ageMs: number;
}

export interface ProgressRecord {
  sessionKey: number;
  running: number;
  succeeded: number;
  failed: number;
  cancelled: number;
  skipped: number;
  lastSequence: number;
  firstOpenIndex: number;
  error: string | undefined;
  restCancelled: boolean;
  errorWait: string | undefined;
  warning: string | undefined;
  statistics: SessionStatistics;
  ended: boolean;
}

export interface EngineRecord {
  name: string;
  instance: string;
  state: EngineState;
  slots: number;
  properties: PlainProperties;
  broker: string;
  quarantined: boolean;
}

/** With no list, the listing is gone. */
export interface ListingRecord {
  sessionKey: number;
  engine: string;
  failures: number;
  list: ListKind | undefined;
}

/** No two records may name the same row. */
export interface Commit {
  results: ResultRecord[];
  attempts: AttemptRecord[];
  slots: SlotRecord[];
  progress: ProgressRecord[];
  engines: EngineRecord[];
  /** For engines that are not among `engines`. */
  quarantines: { name: string; quarantined: boolean }[];
  listings: ListingRecord[];
  notes: NoteRecord[];
  groups: GroupRecord[];
  answers: { id: number; answer: object }[];
}
