/** A session with `maxEngines` that runs on so many gets no other. */
import type { Policy } from '../state/index.ts';

export function maxEngines(): Policy {
  return {
    bars({ session }, engine) {
      const limit = session.capped ? session.options.maxEngines : undefined;
      if (limit === undefined || session.engines.size < limit || session.engines.has(engine)) return undefined;
      return { kind: 'max-engines', words: `beyond maxEngines (${limit})` };
    },
  };
}
