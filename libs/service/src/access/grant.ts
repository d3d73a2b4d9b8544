import { setMaxListeners } from 'node:events';
import type { Principal } from '@gridloom/control';

/** A token that has been accepted, for as long as it stays so. */
export class Grant {
  usedAtMs = performance.now();
  streams = 0;
  private readonly controller = new AbortController();
  private readonly endsAtMs: number;

  constructor(
    readonly principal: Principal,
    leftMs = Infinity,
  ) {
    this.endsAtMs = performance.now() + leftMs;
    setMaxListeners(0, this.controller.signal);
  }

  /** Fires when the token expires or is revoked. */
  get ended(): AbortSignal {
    return this.controller.signal;
  }

  get expired(): boolean {
    return performance.now() >= this.endsAtMs;
  }

  end(): void {
    this.controller.abort();
  }
}
