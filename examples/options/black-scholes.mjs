/**
 * The normal distribution function, by its Taylor series.
 * @param {number} x
 */
function normal(x) {
  let sum = 0;
  for (let term = x, n = 3; Math.abs(term) > 1e-17; n += 2) {
    sum += term;
    term *= (x * x) / n;
  }
  return 0.5 + (sum * Math.exp((-x * x) / 2)) / Math.sqrt(2 * Math.PI);
}

/** @param {import('./price.mjs').Option} option */
export function blackScholes({ kind, spot, strike, years, rate, volatility }) {
  const spread = volatility * Math.sqrt(years);
  const d1 = (Math.log(spot / strike) + rate * years) / spread + spread / 2;
  const sign = kind === 'call' ? 1 : -1;
  return sign * (spot * normal(sign * d1) - strike * Math.exp(-rate * years) * normal(sign * (d1 - spread)));
}
