/**
 * V8 collects its whole heap each time that some tens of megabytes of buffers have been made, and only then frees the
 * dead ones. For a process that passes data on, that took half of its time. Those that are freed here do not count.
 */

/** Node's pool, whose buffers share their memory, has none as large. */
const LEAST_BYTES = 32 * 1024;
/** What framing adds to the bytes in a message. */
const FRAMING_BYTES = 256;

// A task may replace it.
const Channel = MessageChannel;
let closedPort: InstanceType<typeof MessageChannel>['port1'] | undefined;

/** Empties all that lies in this memory. Nothing may be reading or writing it, in this thread or another. */
export function freeMemory(memory: ArrayBufferLike | undefined): void {
  if (!memory || memory.byteLength < LEAST_BYTES) return;
  if (!closedPort) (closedPort = new Channel().port1).close();
  // A closed port drops what it is given, and takes it from its owner all the same.
  closedPort.postMessage(undefined, [memory as ArrayBuffer]);
}

/** The same for a buffer, unless it shares its memory with more than framing. */
export function free(data: Uint8Array): void {
  if (data.buffer.byteLength - data.length <= FRAMING_BYTES) freeMemory(data.buffer);
}
