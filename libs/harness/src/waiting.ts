import { setTimeout as sleep } from 'node:timers/promises';

type Falsy = false | 0 | '' | null | undefined;

/** Asks until the answer is truthy, and returns it. A throw counts as "not yet". */
export async function until<Value>(
  ask: () => Value | Falsy | Promise<Value | Falsy>,
  timeoutMs = 60_000,
): Promise<Value> {
  let cause: unknown;
  for (const deadlineMs = performance.now() + timeoutMs; performance.now() < deadlineMs; await sleep(25)) {
    try {
      const answer = await ask();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`this never came true: ${ask.toString()}`, { cause });
}
