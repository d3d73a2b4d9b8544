/** What users can do to a grid. The brokers' gRPC and the manager's REST are both thin layers over this. */
export { BlobControl } from './blobs.ts';
export { Control } from './control.ts';
export type { Principal } from './principal.ts';
export type { Notify } from './schedulers.ts';
