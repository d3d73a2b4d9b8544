// With a grid up: node examples/checkpoints/main.mjs [BOUND]
// Meanwhile drain its engine, kill it, or run `gridloom migrate ID`. The answer stays the same.
import { connect } from 'gridloom';

const below = Number(process.argv[2] ?? 100_000_000);
const grid = await connect();
const session = await grid.openSession({ module: new URL('./primes.mjs', import.meta.url) });
await session.submit([{ below, block: Math.ceil(below / 100) }]);
await session.close();
console.error(`session ${session.id}`);

for await (const { state, progress, value, attempts } of session.watchTask(0)) {
  if (state === 'succeeded') console.log(value);
  else console.error(`${state}, attempt ${attempts.length}: ${Math.round(100 * (progress ?? 0))}%`);
}
await grid.close();
