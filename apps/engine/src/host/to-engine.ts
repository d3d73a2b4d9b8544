import { writeAll } from './journal-writer.ts';
import { FD, type FromHost, packMessage } from './protocol.ts';

/** It blocks until the engine has room, so a task that never yields is still heard. */
export function toEngine(message: FromHost): void {
  writeAll(FD.fromHost, packMessage(message));
}
