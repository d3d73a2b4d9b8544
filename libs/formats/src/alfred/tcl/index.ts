export { Interpreter } from './interpreter.ts';
export { splitList } from './scanner.ts';
