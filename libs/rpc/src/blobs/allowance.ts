/** Lets one caller have work of so much weight under way. After a failure it starts no more. */
export class Allowance {
  private used = 0;
  private failure: { error: unknown } | undefined;
  private wake: (() => void) | undefined;

  constructor(private readonly most: number) {}

  /** Resolves once the work has begun. */
  async start(weight: number, work: () => Promise<void>): Promise<void> {
    await this.until(() => this.used === 0 || this.used + weight <= this.most);
    this.used += weight;
    void work()
      .catch((error: unknown) => (this.failure ??= { error }))
      .then(() => {
        this.used -= weight;
        this.wake?.();
      });
  }

  finish(): Promise<void> {
    return this.until(() => this.used === 0);
  }

  private async until(done: () => boolean): Promise<void> {
    while (!this.failure && !done()) await new Promise<void>((wake) => (this.wake = wake));
    if (this.failure) throw this.failure.error;
  }
}
