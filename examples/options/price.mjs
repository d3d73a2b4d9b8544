/**
 * @typedef {{ kind: 'call' | 'put', spot: number, strike: number, years: number, rate: number, volatility: number }} Option
 * @typedef {{ option: Option, slice: number, slices: number, paths: number }} Slice
 */

/**
 * One task: draws some of an option's paths, and sums their discounted payoffs.
 * The draws are stratified: each slice takes its own band of the distribution.
 * @param {Slice} input
 */
export default function price({ option, slice, slices, paths }) {
  const { kind, spot, strike, years, rate, volatility } = option;
  const drift = (rate - volatility ** 2 / 2) * years;
  const spread = volatility * Math.sqrt(years);
  const discount = Math.exp(-rate * years);

  let sum = 0;
  let squares = 0;
  for (let path = 0; path < paths; path++) {
    const radius = Math.sqrt(-2 * Math.log(1 - (slice + Math.random()) / slices));
    const normal = radius * Math.cos((Math.PI * (path + Math.random())) / paths);
    const end = spot * Math.exp(drift + spread * normal);
    const payoff = discount * Math.max(0, kind === 'call' ? end - strike : strike - end);
    sum += payoff;
    squares += payoff ** 2;
  }
  return { sum, squares };
}
