export * from './garbage.ts';
export * from './reaper.ts';
