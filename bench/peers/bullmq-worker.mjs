import { Worker } from 'bullmq';
import { Redis } from 'ioredis';
import square from '../tasks/square.mjs';

const [url = '', queue = '', concurrency] = process.argv.slice(2);
/** @param {import('bullmq').Job<number>} job */
const run = (job) => Promise.resolve(square(job.data));
const worker = new Worker(queue, run, {
  connection: new Redis(url, { maxRetriesPerRequest: null }),
  concurrency: Number(concurrency),
});
await worker.waitUntilReady();
console.log('ready');
