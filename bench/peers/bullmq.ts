import { fileURLToPath } from 'node:url';
import { Queue, QueueEvents } from 'bullmq';
import { Redis } from 'ioredis';
import { Running, startRedis, until } from '@gridloom/harness';
import type { Peer } from './peer.ts';

const QUEUE = 'tasks';
/** The quickest of 10, 50, 100, 200 and 500 on two cores. */
const CONCURRENCY = 50;
const BULK = { jobs: 1000, bytes: 2 ** 20 };
const SQUARE = new URL('../tasks/square.mjs', import.meta.url);

/** Plain BullMQ: one job a task, added in bulk, with results read from its event stream. */
export async function startBullmq(workers: number, module = SQUARE): Promise<Peer> {
  const { url } = await startRedis();
  const script = fileURLToPath(new URL('bullmq-worker.mjs', import.meta.url));
  const processes = Array.from(
    { length: workers },
    () => new Running(process.execPath, [script, url, QUEUE, CONCURRENCY, module.href]),
  );
  await until(() => processes.every(({ stdout }) => stdout.includes('ready')));

  const connection = new Redis(url, { maxRetriesPerRequest: null });
  // The stream must be long enough that no result is trimmed before it is read.
  const queue = new Queue<unknown>(QUEUE, { connection, streams: { events: { maxLen: 1_000_000 } } });
  const events = new QueueEvents(QUEUE, { connection });
  await events.waitUntilReady();
  let runs = 0;

  return {
    async map(inputs) {
      const prefix = `run${runs++}-`;
      const values = new Array<unknown>(inputs.length);
      let missing = inputs.length;
      const done = new Promise<void>((resolve) => {
        events.removeAllListeners('completed').on('completed', ({ jobId, returnvalue }) => {
          values[Number(jobId.slice(prefix.length))] = returnvalue;
          if (--missing === 0) resolve();
        });
      });
      const bytes = typeof inputs[0] === 'string' ? inputs[0].length : 1;
      const bulk = Math.min(BULK.jobs, Math.ceil(BULK.bytes / bytes));
      for (let at = 0; at < inputs.length; at += bulk) {
        const jobs = inputs
          .slice(at, at + bulk)
          .map((data, i) => ({ name: 'task', data, opts: { jobId: `${prefix}${at + i}`, removeOnComplete: true } }));
        await queue.addBulk(jobs);
      }
      await done;
      // The stream holds every result, which would fill Redis. It is emptied off the clock.
      if (bytes > 1) void queue.trimEvents(0);
      return values;
    },
    async close() {
      await Promise.all([queue.close(), events.close()]);
      connection.disconnect();
    },
  };
}
