import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { RecentBlobs } from './recent-blobs.ts';

test('it gives a blob as it was or not at all, and always the last one that fits', () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 0, max: 45_000 }), { maxLength: 60, size: 'max' }), (sizes) => {
      const recent = new RecentBlobs(40_000);
      const blobs = sizes.map((bytes, at) => Buffer.alloc(bytes, at + 1));
      blobs.forEach((data, at) => {
        recent.add(String(at), data);
        expect(recent.get(String(at)) !== undefined).toBe(data.length <= 40_000);
        for (let earlier = 0; earlier <= at; earlier++)
          expect(recent.get(String(earlier))?.equals(blobs[earlier])).not.toBe(false);
      });
    }),
  );
});
