import { fileURLToPath } from 'node:url';
import { Queue, QueueEvents } from 'bullmq';
import { Redis } from 'ioredis';
import { Running, startRedis, until } from '@gridloom/harness';
import type { Peer } from './peer.ts';

const QUEUE = 'squares';
/** The quickest of 10, 50, 100, 200 and 500 on two cores. */
const CONCURRENCY = 50;
const BULK = 1000;

/** Plain BullMQ: one job a task, added in bulk, with results read from its event stream. */
export async function startBullmq(workers: number): Promise<Peer> {
  const { url } = await startRedis();
  const script = fileURLToPath(new URL('bullmq-worker.mjs', import.meta.url));
  const processes = Array.from(
    { length: workers },
    () => new Running(process.execPath, [script, url, QUEUE, CONCURRENCY]),
  );
  await until(() => processes.every(({ stdout }) => stdout.includes('ready')));

  const connection = new Redis(url, { maxRetriesPerRequest: null });
  // The stream must be long enough that no result is trimmed before it is read.
  const queue = new Queue<number>(QUEUE, { connection, streams: { events: { maxLen: 1_000_000 } } });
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
      for (let at = 0; at < inputs.length; at += BULK) {
        const jobs = inputs
          .slice(at, at + BULK)
          .map((data, i) => ({ name: 'square', data, opts: { jobId: `${prefix}${at + i}`, removeOnComplete: true } }));
        await queue.addBulk(jobs);
      }
      await done;
      return values;
    },
    async close() {
      await Promise.all([queue.close(), events.close()]);
      connection.disconnect();
    },
  };
}
