/** Tasks that running tasks add. Their sessions cannot end meanwhile, since the parents are still open. */
import { checkTasks, gatingsOf } from '@gridloom/admission';
import { GridloomError } from '@gridloom/errors';
import { type Subtasks, tooOldFor } from '@gridloom/proto';
import type { TaskView } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { CachedSession } from '../sessions/cached-session.ts';
import type { SessionCache } from '../sessions/session-cache.ts';

export interface Addition {
  task: TaskView;
  subtasks: Subtasks;
  /** Set once it has been stored or refused. */
  answer?: store.SubtaskAnswer;
}

/** About the most in one transaction. */
const BATCHES_AT_ONCE = { tasks: 20_000, bytes: 8 * 2 ** 20 };

function* inSlices(additions: Addition[]): Generator<Addition[]> {
  let [start, tasks, bytes] = [0, 0, 0];
  for (const [at, { subtasks }] of additions.entries()) {
    tasks += subtasks.inputs.length;
    for (const { json, raw, cbor } of subtasks.inputs) bytes += (json ?? raw ?? cbor)?.length ?? 0;
    if (tasks < BATCHES_AT_ONCE.tasks && bytes < BATCHES_AT_ONCE.bytes && at < additions.length - 1) continue;
    yield additions.slice(start, at + 1);
    [start, tasks, bytes] = [at + 1, 0, 0];
  }
}

function refusalOf(error: unknown): store.SubtaskAnswer {
  if (!(error instanceof GridloomError)) throw error;
  return { error: error.message.startsWith('key:') ? store.OTHER_SUBTASKS : error.message };
}

export class SubtaskWriter {
  private referencesFixed = false;

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly cache: SessionCache,
  ) {}

  /** Gives each its answer. The sessions' totals grow at the next refresh. */
  async add(additions: Addition[]): Promise<void> {
    const bySession = new Map<CachedSession, Addition[]>();
    for (const addition of additions) {
      const { task, subtasks } = addition;
      const cached = this.cache.of(task.queue.session);
      this.cache.markStale(cached.record.key);
      if (subtasks.expansion.length > 0) addition.answer = await this.expand(cached, addition).catch(refusalOf);
      else if (subtasks.references.length > 0) addition.answer = await this.prepareToRefer(task).catch(refusalOf);
      if (!addition.answer && !bySession.get(cached)?.push(addition)) bySession.set(cached, [addition]);
    }
    for (const [cached, all] of bySession) for (const some of inSlices(all)) await this.store(cached, some);
    for (const { task, subtasks, answer } of additions) {
      if (!answer || !('firstIndex' in answer)) continue;
      const total = answer.firstIndex + subtasks.inputs.length + subtasks.expansion.length;
      this.db.history.acknowledged.noteSession(task.queue.session.key, { subtasks: total });
    }
  }

  /** Why references cannot be stored, if a broker that would drop them could take this pool over. From then on none can. */
  async objectionToReferences(): Promise<string | undefined> {
    if (this.referencesFixed) return undefined;
    const features = ['references'];
    let [old] = await store.brokersWithout(this.db, features);
    if (old === undefined) await store.fixFeatures(this.db, features);
    // One may have come back in between.
    old ??= (await store.brokersWithout(this.db, features))[0];
    this.referencesFixed = old === undefined;
    return old === undefined ? undefined : tooOldFor(`the broker at ${old}`, features);
  }

  private async prepareToRefer({ queue }: TaskView): Promise<store.SubtaskAnswer | undefined> {
    const error = await this.objectionToReferences();
    if (error !== undefined) return { error };
    const cursor = this.cache.cursorOf(queue);
    cursor.referringShape ??= await store.referringShapeOf(this.db, queue.session.key, cursor.shape);
    return undefined;
  }

  private async store({ record: { id, key }, session }: CachedSession, additions: Addition[]): Promise<void> {
    const batches = additions.map(({ task: { queue, index }, subtasks: { batch, inputs, references } }) => {
      const cursor = this.cache.cursorOf(queue);
      const { shape, referringShape = shape } = cursor;
      return { parent: index, batch, inputs, references, data: cursor.task(index).data, shape, referringShape };
    });
    const target = { id, key, failWith: session.options.failOnDependencyFailure };
    const answers = await store.addSubtasks(this.db, this.lease, target, batches).catch(refusalOf);
    for (const [at, addition] of additions.entries()) addition.answer = Array.isArray(answers) ? answers[at] : answers;
  }

  /** Whatever waits for their parent waits for them too. Their indexes count from 0. */
  private async expand(cached: CachedSession, { task, subtasks }: Addition): Promise<store.SubtaskAnswer> {
    const { record, session } = cached;
    const tasks = subtasks.expansion;
    const key = store.subtasksKey(task.index, subtasks.batch);
    checkTasks(tasks);
    const stored = await this.db.transaction(async (sql) => {
      const { firstIndex, earlier } = await store.lockForSubmission(sql, record.key, tasks.length, key);
      if (earlier) return earlier;
      const failWith = session.options.failOnDependencyFailure;
      const barrier = (await store.barriersAfter(sql, record.key, [task.index])).get(task.index);
      const gatings = gatingsOf(tasks, { firstIndex: 0, failWith, named: new Map(), waitKeyOf: () => undefined }).map(
        (gating): store.Gating | undefined => {
          const ranges = gating?.ranges.map((at) => firstIndex + at) ?? [];
          return (gating ?? barrier) === undefined
            ? undefined
            : { kind: 'after', waits: [], ...gating, ranges, barrier };
        },
      );
      const options = { key, epoch: this.lease.epoch, gatings: gatings.some(Boolean) ? gatings : undefined };
      const submission = await store.submitTasks(sql, record, tasks, options);
      await store.widenGates(sql, record.key, task.index, firstIndex, firstIndex + tasks.length - 1);
      return submission;
    });
    cached.rereadGates();
    return stored;
  }
}
