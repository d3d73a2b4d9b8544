/** Gets a slot's first function task a host that is ready for it. */
import { messageOf } from '@gridloom/errors';
import { blobOf, encodingIn, Outcome } from '@gridloom/proto';
import { valueOf } from '@gridloom/task';
import type { Leases } from '../cache/leases.ts';
import { Unfit } from '../hosts/language.ts';
import { unlessAborted } from '../system/abort.ts';
import type { HeldTask, Run } from '../tasks/held-task.ts';
import { Batch, type BatchParts, type Input, type Opening, RunningTask } from './batch.ts';
import type { HostPool } from './host-pool.ts';
import type { PooledHost } from './pooled-host.ts';
import { lacksResults, readReferenced } from './references.ts';

export type FunctionParts = BatchParts & { hosts: HostPool };

/** A wait for a host that lasts this long is worth explaining. It is told again, since a new scheduler knows nothing of it. */
const SETTING_UP_MS = { first: 1000, again: 5000 };

/** Returns what ends it. */
function tellOfSetup({ reports }: BatchParts, task: HeldTask): () => void {
  let told = false;
  const tell = (): void => {
    reports.tell(task, { settingUp: (told = true) });
    timer = setTimeout(tell, SETTING_UP_MS.again);
  };
  let timer = setTimeout(tell, SETTING_UP_MS.first);
  return () => {
    clearTimeout(timer);
    if (told) reports.tell(task, { settingUp: false });
  };
}

async function inputOf(task: HeldTask, leases: Leases, { parts, run }: RunningTask): Promise<Input> {
  if (task.checkpoint) return leases.value(task.checkpoint.input);
  const hash = blobOf(task.input);
  const fetched = hash !== undefined && (await unlessAborted(run.signal, parts.inputs.arrival(hash, task.session)));
  return fetched ? { fetched, encoding: encodingIn(task.input) } : leases.value(task.input, 'input');
}

async function openingFor(task: HeldTask, host: PooledHost, leases: Leases, running: RunningTask): Promise<Opening> {
  const { checkpoint } = task;
  return {
    files: await host.showData(task, running.run.signal),
    input: await inputOf(task, leases, running),
    referenced: task.referenced && (await Promise.all(task.referenced.map((value) => leases.value(value, 'input')))),
    saved: checkpoint && {
      entry: checkpoint.entry,
      progress: checkpoint.progress,
      batches: checkpoint.batches,
      posted: await leases.value(checkpoint.posted),
    },
  };
}

async function runOn(host: PooledHost, run: Run, task: HeldTask, running: RunningTask): Promise<void> {
  const crowded = host.process.spool.crowded();
  if (crowded) await unlessAborted(run.signal, crowded);
  const needsFiles = blobOf(task.input) !== undefined || task.referenced?.some(blobOf);
  if (task.data.length === 0 && !task.checkpoint && !needsFiles && !host.hasOwnData) {
    const [input, referenced] = [valueOf(task.input), task.referenced?.map(valueOf)];
    return new Batch(host, running).execute({ input, referenced, saved: undefined, files: undefined });
  }
  const leases = host.leases(run.signal);
  try {
    const opening = await openingFor(task, host, leases, running).catch((error: unknown) =>
      running.finish({ outcome: Outcome.FAILED, error: `its input or data could not be fetched: ${messageOf(error)}` }),
    );
    if (!opening || run.signal.aborted) return;
    host.dataShown(task);
    await new Batch(host, running).execute(opening);
  } finally {
    leases.release();
  }
}

export async function runFunctions(parts: FunctionParts, run: Run, task: HeldTask): Promise<void> {
  const { hosts } = parts;
  const running = new RunningTask(parts, run);
  if (lacksResults(task)) {
    const ending = await readReferenced(parts.blobs, run, task);
    if (ending) return running.finish(ending);
  }
  const allotment = { devices: run.devices, threads: task.session.runtime.host && task.slots };
  let host = hosts.takeWarm(task.session, allotment);
  try {
    if (!host?.isCurrentFor(task)) {
      const preparation = { output: running, signal: run.signal, maxTimeMs: task.maxTimeMs };
      const stopTelling = tellOfSetup(parts, task);
      try {
        host ??= await hosts.start(task.session, allotment, preparation);
        await host.catchUp(task, preparation);
        stopTelling();
      } catch (error) {
        stopTelling();
        if (error instanceof Unfit) return running.finish({ outcome: Outcome.RETURNED, unfit: error.message });
        return running.finish({ outcome: Outcome.SETUP_FAILED, error: messageOf(error) });
      }
    }
    if (!run.signal.aborted) await runOn(host, run, task, running);
    host.batches++;
  } finally {
    if (host) hosts.giveBack(host);
  }
}
