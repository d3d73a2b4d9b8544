import { Heap } from './heap.ts';

export interface Timer {
  readonly atMs: number;
  readonly run: () => void;
  heapIndex: number;
}

/** Things to do later, on whatever clock the caller keeps. Those due at one time run in the order they were set. */
export class Timers {
  private readonly heap = new Heap<Timer>();
  private count = 0;

  get nextMs(): number | undefined {
    return this.heap.peek()?.atMs;
  }

  at(atMs: number, run: () => void): Timer {
    const timer = { atMs, run, heapIndex: -1 };
    this.heap.put(timer, atMs, this.count++);
    return timer;
  }

  cancel(timer: Timer | undefined): void {
    if (timer) this.heap.remove(timer);
  }

  runDue(nowMs: number): void {
    for (let timer = this.heap.peek(); timer && timer.atMs <= nowMs; timer = this.heap.peek()) {
      this.heap.remove(timer);
      timer.run();
    }
  }
}
