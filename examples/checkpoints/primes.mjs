// Counts the primes below a bound, a block at a time, and saves a checkpoint after each block.
import { TaskStopped } from 'gridloom';

/** @typedef {{ below: number, block: number, from?: number, count?: number }} Search */

/** @param {number} n */
function isPrime(n) {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n >= 2;
}

/**
 * A later attempt gets the last checkpoint as its input, so there is no code for resuming.
 * @param {Search} search
 * @param {import('gridloom').TaskContext<unknown, Search, number>} context
 */
export default async function countPrimes({ below, block, from = 0, count = 0 }, context) {
  while (from < below) {
    if (context.signal.aborted) throw new TaskStopped();
    context.log(`from ${from}`);
    for (const end = Math.min(from + block, below); from < end; from++) if (isPrime(from)) count++;

    context.progress(from / below);
    context.postResult(count);
    await context.checkpoint({ below, block, from, count });
  }
  return count;
}
