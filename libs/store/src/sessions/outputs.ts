/** The files that commands gave. Their list is the value of a command's result, and so comes and goes with it. */
import { byName, LIMITS, TASK_STATES, type TaskOutputs, type TaskSelector, TaskState } from '@gridloom/proto';
import { type DataColumns, dataText, payloadFrom } from '../data.ts';
import type { Database } from '../database.ts';
import type { EndState } from '../generated/enums.ts';
import { selectorSql } from './list-tasks.ts';

const TASK_STATE = byName(TASK_STATES);
const HAS_FILES = `r.state = 'succeeded' AND r.exit_code IS NOT NULL AND r.kind <> 'none'`;
/** It spares any other session a look at all its results. */
const MAY_HAVE_FILES = `EXISTS (SELECT FROM shapes WHERE session_key = $1 AND needs -> 'features' ? 'files')`;

export interface OutputsPage {
  sessionKey: number;
  fromIndex: number;
  /** These tasks, whatever their state. With neither, it is the tasks that have given files. */
  selector?: TaskSelector | undefined;
  indexes?: number[] | undefined;
}

interface OutputsRow extends DataColumns {
  index: number;
  name: string | null;
  state: EndState | null;
}

function picking({ selector, indexes }: OutputsPage): [string, unknown[]] {
  const resultOf =
    'LEFT JOIN LATERAL (SELECT * FROM results WHERE session_key = $1 AND index = t.index LIMIT 1) r ON true';
  if (indexes)
    return [
      `tasks t ${resultOf} WHERE t.session_key = $1 AND t.index = ANY($5) AND t.index >= $2 ORDER BY t.index`,
      [indexes],
    ];
  if (selector) {
    return [
      `tasks t ${resultOf} WHERE t.session_key = $1 AND ${selectorSql(selector, 5, 6)} AND t.index >= $2 ORDER BY t.index`,
      [selector.index, selector.name],
    ];
  }
  return [
    `results r, LATERAL (SELECT * FROM tasks WHERE session_key = $1 AND index = r.index LIMIT 1) t
     WHERE r.session_key = $1 AND r.index >= $2 AND ${MAY_HAVE_FILES} AND ${HAS_FILES} ORDER BY r.index`,
    [],
  ];
}

/** By index, as many as fit in a message. `more` is false if it is certain that none follows. */
export async function listOutputs(db: Database, page: OutputsPage): Promise<{ tasks: TaskOutputs[]; more: boolean }> {
  const [from, values] = picking(page);
  const { rows } = await db.sql.query<OutputsRow & { found: number }>(
    `SELECT index, name, state, kind, ${dataText('o')} AS data, found
     FROM (SELECT *, count(*) OVER ()::int AS found, sum(octet_length(data)) OVER (ORDER BY index) - octet_length(data) AS bytes_before
           FROM (SELECT t.index, t.name, r.state, CASE WHEN ${HAS_FILES} THEN r.kind ELSE 'none' END AS kind,
                        CASE WHEN ${HAS_FILES} THEN r.data ELSE '' END AS data
                 FROM ${from} LIMIT $3) page) o
     WHERE bytes_before < $4 ORDER BY index`,
    [page.sessionKey, page.fromIndex, LIMITS.pageItems, LIMITS.batchBytes, ...values],
  );
  const found = rows[0]?.found ?? 0;
  return {
    tasks: rows.map((row) => ({
      index: row.index,
      name: row.name ?? '',
      state: row.state ? TASK_STATE[row.state] : TaskState.WAITING,
      files: payloadFrom(row),
    })),
    more: rows.length < found || (found === LIMITS.pageItems && !page.indexes),
  };
}

/** Lets a session's owner and engines read these blobs, and keeps them for as long as the session is kept. */
export async function keepFiles(db: Database, sessionId: string, hashes: string[]): Promise<void> {
  // In order, so that two calls with the same files cannot wait for each other.
  await db.sql.query(
    `INSERT INTO blob_uses (hash, session_key)
     SELECT hash, key FROM sessions, unnest($2::text[]) AS hash WHERE id = $1 AND deleted_at IS NULL
     ORDER BY hash ON CONFLICT DO NOTHING`,
    [sessionId, hashes],
  );
}
