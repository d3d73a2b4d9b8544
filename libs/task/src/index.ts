/** How a task's code is called and what it may do. A host and `gridloom/testing` both run tasks through this. */
export * from './api.ts';
export * from './context.ts';
export * from './invoke.ts';
export * from './values.ts';
