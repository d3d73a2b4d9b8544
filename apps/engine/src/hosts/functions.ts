/** Gets a slot's first function task a host that is ready for it. */
import { messageOf } from '@gridloom/errors';
import { blobOf, type LogStream, Outcome } from '@gridloom/proto';
import type { Leases } from '../cache/leases.ts';
import type { Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { Batch, type Opening, Running, valueOf } from './batch.ts';
import type { Tenant } from './tenant.ts';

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
  const onOutput = (stream: LogStream, data: Buffer): void => running.write(stream, data);
  let tenant = hosts.takeWarm(job.visit, run.devices);
  try {
    try {
      tenant ??= await hosts.start(job.visit, run.devices, onOutput, run.signal);
      tenant.host.onOutput = onOutput;
      if (!tenant.isCurrentFor(job)) await tenant.catchUp(job, run.signal);
    } catch (error) {
      return running.finish({ outcome: Outcome.SETUP_FAILED, error: messageOf(error) });
    }
    if (!run.signal.aborted) await runOn(tenant, run, job, running);
    tenant.batches++;
  } finally {
    if (tenant) hosts.giveBack(tenant);
  }
}
