/** A bit for each index up to the highest, since a `Set` could not hold those of a large session. */
export class IndexSet {
  private bits = new Uint8Array(8);

  /** False if it was there already. */
  add(index: number): boolean {
    const [at, bit] = [index >>> 3, 1 << (index & 7)];
    if (at >= this.bits.length) {
      const earlier = this.bits;
      (this.bits = new Uint8Array(2 * at)).set(earlier);
    }
    const byte = this.bits[at] ?? 0;
    this.bits[at] = byte | bit;
    return (byte & bit) === 0;
  }
}
