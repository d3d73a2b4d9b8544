import pino from 'pino';

export type Log = pino.Logger;
export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** JSON lines on stderr. Log an error's message, never the error: a driver's errors can carry its credentials. */
export function createLog(service: string, level: LogLevel): Log {
  const destination = pino.destination({ fd: 2, sync: true });
  // A closed stderr must not end a service.
  destination.on('error', () => undefined);
  return pino(
    {
      level,
      base: { service, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}

const REPEAT_MS = 30_000;

/** For a fault that goes on, such as an outage: warns at once, and then only now and again. */
export function throttledWarning(log: Log, message: string): (cause: string) => void {
  let warnedAtMs = -Infinity;
  return (cause) => {
    if (performance.now() - warnedAtMs < REPEAT_MS) return;
    warnedAtMs = performance.now();
    log.warn({ cause }, message);
  };
}
