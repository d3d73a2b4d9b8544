export * from './bulk-histogram.ts';
export * from './log.ts';
export * from './metrics.ts';
export * from './probes.ts';
