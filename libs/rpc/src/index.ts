export * from './blobs.ts';
export * from './channel.ts';
export * from './connection.ts';
export * from './locate.ts';
export * from './pages.ts';
export * from './results.ts';
export * from './status.ts';
export * from './submitter.ts';
