import type { AuditEntry } from '@gridloom/proto';
import type { Database } from '../database.ts';

export async function addAuditEntry(db: Database, data: Omit<AuditEntry, 'at'>): Promise<void> {
  await db.prisma.auditEntry.create({ data, select: { id: true } });
}

/** Newest first. */
export function listAuditEntries(
  db: Database,
  beforeId: number | undefined,
  limit: number,
): Promise<(AuditEntry & { id: number })[]> {
  return db.prisma.auditEntry.findMany({ where: { id: { lt: beforeId } }, orderBy: { id: 'desc' }, take: limit });
}
