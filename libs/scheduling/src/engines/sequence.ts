/** The receiving end of numbered messages that may be lost or repeated on their way. */
export class Sequence {
  constructor(public last = 0) {}

  /** A repeat is to be ignored. After a gap nothing more can be trusted, and the link must be made anew. */
  accept(number: number): 'next' | 'repeat' | 'gap' {
    if (number <= this.last) return 'repeat';
    if (number > this.last + 1) return 'gap';
    this.last = number;
    return 'next';
  }
}
