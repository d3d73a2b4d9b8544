/** A scheduler that lacks the feature `references` would drop parts of a report in silence. */
import { Outcome, type Reply, type Report, tooOldFor } from '@gridloom/proto';

const TOO_OLD = tooOldFor('a broker', ['references']);

/**
 * Takes those parts out, and gives the replies to the calls among them. A task whose subtasks were to travel with its
 * result is run again, and will then wait for them to be added.
 */
export function withoutReferences({ sessions }: Report): Reply[] {
  const refusals: Reply[] = [];
  for (const session of sessions) {
    session.notes = session.notes.filter(({ call, subtasks }) => {
      if (!subtasks?.references.length) return true;
      refusals.push({ call, error: TOO_OLD, firstIndex: 0 });
      return false;
    });
    for (const end of session.ends) {
      if (end.outcome !== Outcome.SUCCEEDED || (end.handedTo === undefined && end.subtasks.length === 0)) continue;
      const how =
        end.handedTo === undefined ? { outcome: Outcome.STOPPED } : { outcome: Outcome.FAILED, error: TOO_OLD };
      Object.assign(end, how, { value: undefined, handedTo: undefined, subtasks: [] });
    }
  }
  return refusals;
}
