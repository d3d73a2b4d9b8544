/** Lets so many things happen a second, and twice that at once after a pause. */
export class Bucket {
  private tokens: number;
  private filledAtMs = performance.now();

  constructor(private readonly perSecond: number) {
    this.tokens = 2 * perSecond;
  }

  take(): boolean {
    const nowMs = performance.now();
    this.tokens = Math.min(2 * this.perSecond, this.tokens + ((nowMs - this.filledAtMs) * this.perSecond) / 1000);
    this.filledAtMs = nowMs;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}
