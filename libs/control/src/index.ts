/** What users can do to a grid. The brokers' gRPC and the manager's REST are both thin layers over this. */
export { Control } from './control.ts';
export { givesFiles } from './files.ts';
export * from './principal.ts';
export type { OpenValue } from './results.ts';
export type { Notify } from './schedulers.ts';
export { noSuchSession } from './session-directory.ts';
export { TOKEN_RECHECK_MS } from './tokens.ts';
export { targetFor } from './webhooks.ts';
