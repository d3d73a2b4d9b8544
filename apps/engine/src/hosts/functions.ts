/** Gets a slot's first function task a host that is ready for it. */
import { messageOf } from '@gridloom/errors';
import { blobOf, Outcome } from '@gridloom/proto';
import { valueOf } from '@gridloom/task';
import type { Leases } from '../cache/leases.ts';
import type { Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { Batch, type Opening, Running } from './batch.ts';
import type { Tenant } from './tenant.ts';

/** A wait for a host that lasts this long is worth explaining. It is told again, since a new scheduler knows nothing of it. */
const SETTING_UP_MS = { first: 1000, again: 5000 };

/** Returns what ends it. */
function tellOfSetup({ parts: { reports } }: Run, job: Job): () => void {
  let told = false;
  const tell = (): void => {
    reports.tell(job, { settingUp: (told = true) });
    timer = setTimeout(tell, SETTING_UP_MS.again);
  };
  let timer = setTimeout(tell, SETTING_UP_MS.first);
  return () => {
    clearTimeout(timer);
    if (told) reports.tell(job, { settingUp: false });
  };
}

async function openingFor(job: Job, tenant: Tenant, leases: Leases, signal: AbortSignal): Promise<Opening> {
  const { checkpoint } = job;
  return {
    files: await tenant.showData(job, signal),
    input: await leases.value(checkpoint ? checkpoint.input : job.input),
    saved: checkpoint && {
      entry: checkpoint.entry,
      progress: checkpoint.progress,
      batches: checkpoint.batches,
      posted: await leases.value(checkpoint.posted),
    },
  };
}

async function runOn(tenant: Tenant, run: Run, job: Job, running: Running): Promise<void> {
  if (job.data.length === 0 && !job.checkpoint && blobOf(job.input) === undefined && !tenant.hasOwnData) {
    return new Batch(run, tenant, running).execute({ input: valueOf(job.input), saved: undefined, files: undefined });
  }
  const leases = tenant.leases(run.signal);
  try {
    const opening = await openingFor(job, tenant, leases, run.signal).catch((error: unknown) =>
      running.finish({ outcome: Outcome.FAILED, error: `its input or data could not be fetched: ${messageOf(error)}` }),
    );
    if (!opening || run.signal.aborted) return;
    tenant.dataShown(job);
    await new Batch(run, tenant, running).execute(opening);
  } finally {
    leases.release();
  }
}

export async function runFunctions(run: Run, job: Job): Promise<void> {
  const { hosts } = run.parts;
  const running = new Running(run);
  let tenant = hosts.takeWarm(job.visit, run.devices);
  try {
    if (!tenant?.isCurrentFor(job)) {
      const preparation = { output: running, signal: run.signal, maxTimeMs: job.maxTimeMs };
      const stopTelling = tellOfSetup(run, job);
      try {
        tenant ??= await hosts.start(job.visit, run.devices, preparation);
        await tenant.catchUp(job, preparation);
        stopTelling();
      } catch (error) {
        stopTelling();
        return running.finish({ outcome: Outcome.SETUP_FAILED, error: messageOf(error) });
      }
    }
    if (!run.signal.aborted) await runOn(tenant, run, job, running);
    tenant.batches++;
  } finally {
    if (tenant) hosts.giveBack(tenant);
  }
}
