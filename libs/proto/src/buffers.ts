/**
 * V8 collects its whole heap each time that some tens of megabytes of buffers have been made, and only then frees the
 * dead ones. For a process that passes data on, that took half of its time. Those that are freed here do not count.
 */

/** Smaller ones are not worth it. */
const LEAST_BYTES = 32 * 1024;
/** What framing adds to the bytes in a message. */
const FRAMING_BYTES = 256;

// A task may replace it.
const Channel = MessageChannel;
let closedPort: InstanceType<typeof MessageChannel>['port1'] | undefined;

/** Empties all that lies in this memory. Nothing may be reading or writing it, in this thread or another. */
export function freeMemory(memory: ArrayBufferLike | undefined): void {
  if (!memory || memory.byteLength < LEAST_BYTES) return;
  // Small buffers share a pool, whose size depends on Node's version, and which is a little larger for its alignment.
  if (memory.byteLength <= Buffer.poolSize + FRAMING_BYTES) return;
  if (!closedPort) (closedPort = new Channel().port1).close();
  try {
    // A closed port drops what it is given, and takes it from its owner all the same.
    closedPort.postMessage(undefined, [memory as ArrayBuffer]);
  } catch {
    // Node will not part with it, so it is left to V8.
  }
}

/** The same for a buffer, unless it shares its memory with more than framing. */
export function free(data: Uint8Array): void {
  if (data.buffer.byteLength - data.length <= FRAMING_BYTES) freeMemory(data.buffer);
}
