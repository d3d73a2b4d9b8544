/**
 * The engine's end of a host's spool: a sparse file with an area for a batch's large inputs, and two for large results.
 * The host fills one of those while the other is being uploaded, so the engine need not hold them in memory.
 * It may outlast its host.
 */
import { closeSync, ftruncateSync, readSync, writeSync } from 'node:fs';
import { LIMITS } from '@gridloom/proto';
import type { SpooledResult } from '../tasks/held-task.ts';
import { openUnlinked } from './journal.ts';
import { type Extent, SPOOLED_BATCH_BYTES } from './protocol.ts';

/** A batch takes no more inputs once it has this much of them in the spool. */
export const SPOOLED_INPUT_BYTES = 2 * 2 ** 20;
const INPUT_AREA_BYTES = SPOOLED_INPUT_BYTES + LIMITS.wholeBlobBytes;
const RESULT_AREA_BYTES = SPOOLED_BATCH_BYTES + LIMITS.valueBytes;
/** Writing over its pages costs half as much as getting new ones, so they are given back only now and then. */
const IDLE_MS = 1000;

class ResultArea {
  /** Of its latest batch. */
  bytes = 0;
  unreleased = 0;
  onFree: (() => void) | undefined;

  constructor(readonly at: number) {}
}

function parseResult(description: string): Pick<SpooledResult, 'encoding' | 'bytes'> {
  const [encoding, bytes] = JSON.parse(description) as unknown[];
  const isSize = typeof bytes === 'number' && Number.isInteger(bytes) && bytes > 0 && bytes <= LIMITS.valueBytes;
  if (isSize && (encoding === 'json' || encoding === 'raw' || encoding === 'cbor')) return { encoding, bytes };
  throw new Error('it wrote a malformed result');
}

export class Spool {
  readonly fd: number;
  /** Of the latest batch. */
  inputBytes = 0;
  private area = new ResultArea(INPUT_AREA_BYTES);
  private otherArea = new ResultArea(INPUT_AREA_BYTES + RESULT_AREA_BYTES);
  private state: 'idle' | 'in-batch' | 'closing' | 'closed' = 'idle';
  private isEmpty = true;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(path: string) {
    this.fd = openUnlinked(path, 'wx+');
  }

  /** Undefined if a batch may begin now, and otherwise resolves when it may. */
  crowded(): Promise<void> | undefined {
    const { area, otherArea } = this;
    if (area.unreleased === 0 || otherArea.unreleased === 0) return undefined;
    return new Promise((resolve) => (area.onFree = otherArea.onFree = resolve));
  }

  /** Returns where its results go. */
  beginBatch(): number {
    if (this.area.unreleased > 0) [this.area, this.otherArea] = [this.otherArea, this.area];
    this.state = 'in-batch';
    this.inputBytes = this.area.bytes = 0;
    return this.area.at;
  }

  addInput(data: Buffer): Extent {
    const at = this.inputBytes;
    for (let done = 0; done < data.length;) done += writeSync(this.fd, data, done, data.length - done, at + done);
    this.inputBytes += data.length;
    return { at, bytes: data.length };
  }

  /** The batch's next result, from what its host says of it. Throws if that is malformed. */
  takeResult(description: string): SpooledResult {
    const { area } = this;
    const { encoding, bytes } = parseResult(description);
    if (area.bytes >= SPOOLED_BATCH_BYTES) throw new Error('it wrote too many results');
    const at = area.at + area.bytes;
    area.bytes += bytes;
    area.unreleased++;
    const release = (): void => {
      if (--area.unreleased > 0) return;
      area.onFree?.();
      this.tidy();
    };
    return { encoding, bytes, release, read: (from, length) => this.read(at + from, length) };
  }

  endBatch(): void {
    if (this.state === 'in-batch') this.state = 'idle';
    this.isEmpty &&= this.inputBytes + this.area.bytes === 0;
    this.tidy();
  }

  /** Once its results have been released. */
  close(): void {
    if (this.state !== 'closed') this.state = 'closing';
    this.tidy();
  }

  private get isUnused(): boolean {
    return this.state !== 'in-batch' && this.area.unreleased + this.otherArea.unreleased === 0;
  }

  private read(at: number, bytes: number): Buffer {
    const data = Buffer.allocUnsafe(bytes);
    for (let done = 0; done < bytes;) {
      const count = readSync(this.fd, data, done, bytes - done, at + done);
      if (count === 0) throw new Error('its host did not write all of it');
      done += count;
    }
    return data;
  }

  private tidy(): void {
    if (!this.isUnused || this.state === 'closed') return;
    if (this.state === 'idle') {
      if (!this.isEmpty) this.idleTimer ??= setTimeout(() => this.empty(), IDLE_MS).unref();
      return;
    }
    clearTimeout(this.idleTimer);
    this.state = 'closed';
    closeSync(this.fd);
  }

  private empty(): void {
    this.idleTimer = undefined;
    if (!this.isUnused) return;
    ftruncateSync(this.fd);
    this.isEmpty = true;
  }
}
