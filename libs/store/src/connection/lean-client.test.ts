import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { wholeMessages } from './lean-client.ts';

function message(bytes, fill) {
  const data = Buffer.alloc(5 + bytes, fill);
  data.writeUInt32BE(4 + bytes, 1);
  return data;
}

test('messages come whole and unchanged, wherever the reads cut them', () => {
  const size = fc.oneof(fc.nat(12), fc.nat(200_000));
  const cut = fc.oneof(fc.integer({ min: 1, max: 7 }), fc.integer({ min: 1, max: 65_536 }));
  fc.assert(
    fc.property(fc.array(size), fc.array(cut), (sizes, cuts) => {
      const messages = sizes.map((bytes, at) => message(bytes, at + 1));
      const all = Buffer.concat(messages);
      const ends = messages.map((_, at) => Buffer.concat(messages.slice(0, at + 1)).length);
      const received = [];
      const read = wholeMessages((data) => {
        received.push(data);
        expect(ends).toContain(Buffer.concat(received).length);
      });
      for (let at = 0, reads = 0; at < all.length;)
        read(Buffer.from(all.subarray(at, (at += cuts[reads++] ?? 65_536))));
      expect(Buffer.concat(received).equals(all)).toBe(true);
    }),
    { numRuns: 300 },
  );
});
