/** Scrambles 32 bits. These are the constants of MurmurHash3's finaliser. */
function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** Numbers from 0 up to 1. The same seeds give the same numbers. */
export function seededRandom(...seeds: number[]): () => number {
  let state = seeds.reduce((hash, seed) => mix(hash + seed + 0x9e3779b9), 0);
  return () => mix((state = (state + 0x9e3779b9) >>> 0)) / 2 ** 32;
}

/** A log-normal draw with this mean, and a standard deviation of `spread` times the mean. */
export function logNormal(mean: number, spread: number, random: () => number): number {
  if (spread === 0) return mean;
  const variance = Math.log(1 + spread ** 2);
  const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  return mean * Math.exp(Math.sqrt(variance) * normal - variance / 2);
}
