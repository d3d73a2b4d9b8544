const { hrtime } = process;

/** Milliseconds on the system's monotonic clock, which an engine and its hosts share. */
export function monotonicMs(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1000 + nanoseconds / 1e6;
}
