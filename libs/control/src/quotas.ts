import { GridloomError } from '@gridloom/errors';
import { type Database, type Overdraft, readOverdrafts } from '@gridloom/store';
import { formatBytes } from '@gridloom/views';
import type { Principal } from './principal.ts';

const READ_MS = 1000;

/** Keeps users who are over their quota from storing more. What their tasks give back is always taken. */
export class Quotas {
  private last: { atMs: number; over: Promise<Map<string, Overdraft>> } | undefined;

  constructor(private readonly db: Database) {}

  async requireRoom({ name, role }: Principal): Promise<void> {
    if (role !== 'user') return;
    if (!this.last || performance.now() - this.last.atMs > READ_MS) {
      const over = readOverdrafts(this.db).then((all) => new Map(all.map((each) => [each.name, each])));
      this.last = { atMs: performance.now(), over };
    }
    const own = (await this.last.over).get(name);
    if (!own) return;
    const sizes = `${formatBytes(own.storedBytes)}, which is over their quota of ${formatBytes(own.quotaBytes)}`;
    throw new GridloomError(
      'conflict',
      `${name} has stored ${sizes}; delete sessions or libraries, or ask an admin for more`,
    );
  }
}
