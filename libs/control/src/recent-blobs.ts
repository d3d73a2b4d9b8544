/** So that the tiniest cannot be too many. */
const LEAST_ROOM_BYTES = 4096;

/**
 * The small blobs that this service stored last. An input is mostly read soon after it is written, and a result nearly
 * always is; this spares the store that read. A hash names its bytes, so nothing here can be out of date.
 */
export class RecentBlobs {
  /** One buffer, used in a circle, makes no garbage. */
  private ring: Buffer | undefined;
  private next = 0;
  /** The oldest first. */
  private readonly places = new Map<string, { at: number; bytes: number }>();

  constructor(private readonly ringBytes: number) {}

  add(hash: string, data: Buffer): void {
    const { length: bytes } = data;
    const room = Math.max(bytes, LEAST_ROOM_BYTES);
    if (room > this.ringBytes || this.places.has(hash)) return;
    if (this.next + room > this.ringBytes) {
      this.vacate(this.ringBytes);
      this.next = 0;
    }
    this.vacate(this.next + room);
    data.copy((this.ring ??= Buffer.allocUnsafeSlow(this.ringBytes)), this.next);
    this.places.set(hash, { at: this.next, bytes });
    this.next += room;
  }

  /** A copy, which is the caller's. */
  get(hash: string): Buffer | undefined {
    const place = this.places.get(hash);
    return place && this.ring && Buffer.from(this.ring.subarray(place.at, place.at + place.bytes));
  }

  /** Forgets those that start from `next` up to `end`. */
  private vacate(end: number): void {
    for (const [hash, { at }] of this.places) {
      if (at < this.next || at >= end) return;
      this.places.delete(hash);
    }
  }
}
