/** Which task a piece of code runs for. A timer or a promise may outlive its task, and fire during another. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Context } from '@gridloom/task';
import { toEngine } from './to-engine.ts';

export interface Source {
  sessionId: string;
  context: Context;
  /** How much has been added to its output since it ended. */
  lateLength: number;
}

const LATE_LENGTH = 8192;

/** It has nothing for code that the module started as it loaded or set up. */
export const sources = new AsyncLocalStorage<Source>();

/** Adds to the output of a task that has ended. With `spoils`, the host is to take no further task. */
export function writeLate(source: Source, stream: 'stdout' | 'stderr', text: string, spoils = false): void {
  const kept = text.slice(0, LATE_LENGTH - source.lateLength);
  if (kept === '' && !spoils) return;
  source.lateLength += kept.length;
  const { sessionId, context } = source;
  const ref = { sessionId, index: context.index, attempt: context.attempt };
  toEngine({ kind: 'late', ref, stream, text: kept, spoils });
}
