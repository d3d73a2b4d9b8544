/** Starts real grids from the built CLI, for tests and benchmarks. Everything is on loopback, and stops with its starter. */
export * from './grid.ts';
export * from './process.ts';
export * from './redis.ts';
export * from './waiting.ts';
export * from './loose-grid.ts';
export * from './proxy.ts';
export * from './simulated-engine.ts';
export * from './system.ts';
