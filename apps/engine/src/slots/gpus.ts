import { unlessAborted } from '../system/abort.ts';
import { VISIBLE_DEVICES } from '../system/properties.ts';
import type { HeldTask } from '../tasks/held-task.ts';

export interface Devices {
  /** For `CUDA_VISIBLE_DEVICES`. */
  ids: string;
  release(): void;
}

/** Says which GPUs a task gets. The scheduler has seen to it that there are enough. */
export class Gpus {
  private readonly holders = new Map<number, { task: HeldTask; released: Promise<void> }>();

  /** `preferred` is what the slot had last, which keeps its host of use. */
  async take(task: HeldTask, preferred: string | undefined, signal: AbortSignal): Promise<Devices> {
    // The scheduler counts a discarded attempt's GPUs as free a moment before they are.
    for (const holder of [...this.holders.values()]) {
      if (holder.task.stop === 'discarded') await unlessAborted(signal, holder.released);
    }
    const idOf = (number: number): string => VISIBLE_DEVICES?.[number] ?? String(number);
    const again = (preferred?.split(',') ?? []).map((id) => VISIBLE_DEVICES?.indexOf(id) ?? Number(id));
    const numbers = again.filter((number) => number >= 0 && !this.holders.has(number)).slice(0, task.gpus);
    for (let number = 0; numbers.length < task.gpus; number++) {
      if (!this.holders.has(number) && !numbers.includes(number)) numbers.push(number);
    }

    let done = (): void => undefined;
    const released = new Promise<void>((resolve) => (done = resolve));
    for (const number of numbers) this.holders.set(number, { task, released });
    return {
      ids: numbers
        .sort((a, b) => a - b)
        .map(idOf)
        .join(),
      release: () => {
        for (const number of numbers) this.holders.delete(number);
        done();
      },
    };
  }
}
