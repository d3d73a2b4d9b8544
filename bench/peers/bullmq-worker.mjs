import { Worker } from 'bullmq';
import { Redis } from 'ioredis';

const [url = '', queue = '', concurrency, module = ''] = process.argv.slice(2);
/** @type {unknown} */
const loaded = await import(module);
const { default: task } = /** @type {{ default: (input: unknown) => unknown }} */ (loaded);
/** @param {import('bullmq').Job<unknown>} job */
const run = (job) => Promise.resolve(task(job.data));
const worker = new Worker(queue, run, {
  connection: new Redis(url, { maxRetriesPerRequest: null }),
  concurrency: Number(concurrency),
});
await worker.waitUntilReady();
console.log('ready');
