/** How a task's code is called and what it may do, and how its values travel. A host and `gridloom/testing` both run tasks through this. */
export * from './api.ts';
export * from './context.ts';
export * from './data.ts';
export * from './invoke.ts';
export * from './subtasks.ts';
export { Copier } from './values/copier.ts';
export * from './values/input.ts';
export { isReference, ResultReference, type WithReferences } from './values/reference.ts';
export * from './values/show.ts';
export * from './values/thrown.ts';
export * from './values/value.ts';
