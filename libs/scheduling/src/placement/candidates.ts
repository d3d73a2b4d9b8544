import type { Candidates, Engine, EngineClass, Pool, TaskQueue } from '../state/index.ts';

export function candidatesOf({ fleet }: Pool, { requirements }: TaskQueue): Candidates {
  if (requirements.candidates?.version === fleet.version) return requirements.candidates;
  const { required, preferred, synced, featured } = requirements;

  const classes = [...fleet.classes.values()];
  const scores = classes.map((engineClass, index) => {
    engineClass.index = index;
    const { passes } = engineClass;
    if (!required.every(({ predicate }) => passes.has(predicate)) || (featured && !passes.has(featured))) return NaN;
    return preferred.reduce((sum, { predicate, score }) => (passes.has(predicate) ? sum + score : sum), 0);
  });
  const scoreOf = ({ index }: EngineClass): number => scores[index] as number;
  const passing = classes.filter((each) => !Number.isNaN(scoreOf(each)));
  passing.sort((a, b) => a.tier - b.tier || scoreOf(b) - scoreOf(a));

  const lacking = synced ? passing.filter(({ passes }) => !passes.has(synced)) : [];
  for (const { index } of lacking) scores[index] = NaN;
  const eligible = passing.filter((each) => !Number.isNaN(scoreOf(each)));
  return (requirements.candidates = { version: fleet.version, eligible, lacking, scores });
}

/** NaN if the engine's class is not eligible. */
export function classScore({ scores }: Candidates, { engineClass }: Engine): number {
  return scores[engineClass.index] as number;
}

/** Whether one of the engines that pass a queue's discriminators, with its large blobs or without, passes a test. */
export function someCandidate(pool: Pool, queue: TaskQueue, passes: (engine: Engine) => boolean): boolean {
  const { eligible, lacking } = candidatesOf(pool, queue);
  for (const { engines } of [...eligible, ...lacking]) for (const engine of engines) if (passes(engine)) return true;
  return false;
}
