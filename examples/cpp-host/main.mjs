// With a grid up: node main.mjs ./pricer
import { resolve } from 'node:path';
import { connect } from 'gridloom';

const market = { spot: 100, rate: 0.05, volatility: 0.2 };

const grid = await connect();
const session = await grid.openSession({ host: [resolve(process.argv[2] ?? 'pricer')], init: market });
for (const price of await session.map([90, 100, 110].map((strike) => ({ strike, years: 1 }))))
  console.log(Number(price).toFixed(4));
await session.close();
await grid.close();
