import { LIMITS, LogStream } from '@gridloom/proto';
import type { LateMessage } from '../hosts/protocol.ts';
import type { Reports } from '../reports/reports.ts';

const REMEMBERED_SESSIONS = 1000;
const SESSION_BYTES = 256 * 1024;
const LEAST_BYTES = 256;

const isCount = (number: number): boolean => Number.isInteger(number) && number >= 0 && number <= LIMITS.sessionTasks;

/** Passes on what one host says of tasks that have ended: only of sessions that it has served, and only so much. */
export class LateOutput {
  /** How many more bytes each may get. */
  private readonly room = new Map<string, number>();

  constructor(private readonly reports: Reports) {}

  allow(sessionId: string): void {
    if (this.room.has(sessionId)) return;
    const [oldest = ''] = this.room.keys();
    if (this.room.size === REMEMBERED_SESSIONS) this.room.delete(oldest);
    this.room.set(sessionId, SESSION_BYTES);
  }

  /** Throws if the message is malformed. */
  take({ ref: { sessionId, index, attempt }, stream, text }: LateMessage): void {
    if (!isCount(index) || !isCount(attempt) || typeof text !== 'string') throw new RangeError('it named no attempt');
    const room = this.room.get(sessionId) ?? 0;
    if (room <= 0 || text === '') return;
    const data = Buffer.from(text.slice(0, room));
    this.room.set(sessionId, room - Math.max(data.length, LEAST_BYTES));
    this.reports.late({ sessionId, index, attempt }, stream === 'stdout' ? LogStream.STDOUT : LogStream.STDERR, data);
  }
}
