/** The running mean and population standard deviation of run times, by Welford's method. */
export class Statistics {
  constructor(
    public count = 0,
    public meanMs = 0,
    /** The sum of squared differences from the mean. */
    public squares = 0,
  ) {}

  add(durationMs: number): void {
    const difference = durationMs - this.meanMs;
    this.meanMs += difference / ++this.count;
    this.squares += difference * (durationMs - this.meanMs);
  }

  get deviationMs(): number {
    return this.count === 0 ? 0 : Math.sqrt(this.squares / this.count);
  }
}
