// Prices a book of options by Monte Carlo on a running grid, and holds the answer against the Black-Scholes formula.
import { connect } from 'gridloom';
import { blackScholes } from './black-scholes.mjs';

const SLICES = 500;
const PATHS = 10_000;

/** @type {import('./price.mjs').Option[]} */
const book = [90, 100, 110].flatMap((strike) =>
  [0.5, 2].flatMap((years) =>
    /** @type {const} */ (['call', 'put']).map((kind) => ({
      kind,
      spot: 100,
      strike,
      years,
      rate: 0.03,
      volatility: 0.25,
    })),
  ),
);

/** @param {import('gridloom').Session<never>} session */
async function showProgress(session) {
  for await (const { counts } of session.watch()) {
    const total = book.length * SLICES;
    const bar = '#'.repeat(Math.floor((30 * counts.succeeded) / total)).padEnd(30, '.');
    const line = `[${bar}] ${counts.succeeded}/${total} tasks`;
    if (process.stderr.isTTY) process.stderr.write(`\r${line}`);
    else if (counts.succeeded === total) process.stderr.write(line);
    if (counts.succeeded === total) break;
  }
  process.stderr.write('\n');
}

const grid = await connect();
/** @type {import('gridloom').Session<import('./price.mjs').Slice, { sum: number, squares: number }>} */
const session = await grid.openSession({ name: 'option book', module: new URL('./price.mjs', import.meta.url) });

const slices = book.flatMap((option) =>
  Array.from({ length: SLICES }, (_, slice) => ({ option, slice, slices: SLICES, paths: PATHS })),
);
const [sums] = await Promise.all([session.map(slices), showProgress(session)]);
await session.close();
await grid.close();

const draws = SLICES * PATHS;
const rows = book.map((option, at) => {
  const own = sums.slice(at * SLICES, (at + 1) * SLICES);
  const price = own.reduce((total, { sum }) => total + sum, 0) / draws;
  const meanSquare = own.reduce((total, { squares }) => total + squares, 0) / draws;
  // This is the standard error of plain sampling, which stratified draws can only better.
  const variance = (meanSquare - price ** 2) / draws;
  return { name: `${option.kind} ${option.strike}, ${option.years}y`, price, variance, exact: blackScholes(option) };
});
const whole = rows.reduce((a, b) => ({
  name: 'the book',
  price: a.price + b.price,
  variance: a.variance + b.variance,
  exact: a.exact + b.exact,
}));

console.log(
  `${'option'.padEnd(16)}${['Monte Carlo', 'std error', 'Black-Scholes'].map((title) => title.padStart(15)).join('')}`,
);
for (const { name, price, variance, exact } of [...rows, whole]) {
  console.log(
    name.padEnd(16) + [price, Math.sqrt(variance), exact].map((value) => value.toFixed(4).padStart(15)).join(''),
  );
}

const errors = Math.abs(whole.price - whole.exact) / Math.sqrt(whole.variance);
console.log(`\n${book.length * draws} paths: the book is ${errors.toFixed(2)} standard errors from the formula.`);
// A fault shows as thousands. Chance alone passes 1 now and then, and never 4.
if (errors > 4) process.exitCode = 1;
