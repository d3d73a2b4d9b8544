/** The `usage` policy: slots in proportion to the weights of the sessions' priorities. */
import { byWeight, equally, type Pool, type SharingPolicy } from '../state/index.ts';

export function usage(pool: Pool): SharingPolicy {
  const rule = byWeight(pool);
  return {
    sharing: () =>
      pool.settings.shareByOwner ? { rule: equally, groups: { keyOf: ({ owner }) => owner.name, rule } } : { rule },
  };
}
