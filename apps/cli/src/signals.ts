const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Fires at the first request to stop, by a signal or by the end of the `gridloom up` that started this process. */
export function stopRequest(): AbortSignal {
  const controller = new AbortController();
  let interruptedAtMs: number | undefined;
  for (const signal of SIGNALS) {
    process.on(signal, () => {
      // A second Ctrl-C means now. One that comes at once is the same one, passed on by a wrapper such as npm.
      if (signal === 'SIGINT' && performance.now() - (interruptedAtMs ??= performance.now()) > 500) process.exit(130);
      controller.abort();
    });
  }
  if (process.connected) process.once('disconnect', () => controller.abort());
  else if (process.send) controller.abort();
  return controller.signal;
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}
