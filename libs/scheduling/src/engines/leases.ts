/** A silent engine keeps its tasks this long: a rerun costs more than a wait. The price is slower recovery. */
export const ENGINE_LEASE_MS = 15_000;

/** An engine that closed its own stream has most likely died, since a living one is back at once. */
const HUNG_UP_LEASE_MS = 5000;

/**
 * Decides when a silent engine is lost. It keeps no clock: time passes only when the caller says so, and the caller
 * says so only while it could have heard. That is why an outage of the control plane loses no engine.
 */
export class EngineLeases {
  private readonly leftMs = new Map<string, number>();

  renew(name: string): void {
    this.leftMs.set(name, ENGINE_LEASE_MS);
  }

  hungUp(name: string): void {
    const leftMs = this.leftMs.get(name);
    if (leftMs !== undefined) this.leftMs.set(name, Math.min(leftMs, HUNG_UP_LEASE_MS));
  }

  forget(name: string): void {
    this.leftMs.delete(name);
  }

  /** Whether some engine has been silent for longer than `silenceMs`, or has hung up. */
  anySilent(silenceMs: number): boolean {
    for (const leftMs of this.leftMs.values()) if (leftMs < ENGINE_LEASE_MS - silenceMs) return true;
    return false;
  }

  /** Returns the engines whose leases have ended. Time stands still for those silent for longer than `upToSilenceMs`. */
  elapse(elapsedMs: number, upToSilenceMs = Infinity): string[] {
    const lost: string[] = [];
    for (const [name, leftMs] of this.leftMs) {
      if (leftMs < ENGINE_LEASE_MS - upToSilenceMs) continue;
      if (leftMs > elapsedMs) this.leftMs.set(name, leftMs - elapsedMs);
      else lost.push(name);
    }
    for (const name of lost) this.forget(name);
    return lost;
  }
}
