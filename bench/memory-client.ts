/** The client of the memory benchmark: `DATA_FOLDER SCALE`. It prints its own peak, in MiB. */
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, statSync } from 'node:fs';
import { connect } from 'gridloom';

const [data, scale] = [process.argv[2], Number(process.argv[3])];
/** 25 MB. */
const ROUND = [...Array<number>(500).fill(1e4), ...Array<number>(50).fill(1e5), ...Array<number>(7).fill(1e6), 8e6];
const [ROUNDS, FILE_MB] = [6 * scale, 50 * scale];

const client = await connect({ data });
const session = await client.openSession<Buffer, Buffer>({ module: new URL('tasks/echo.mjs', import.meta.url) });
const digestOf = (value: Buffer): string => createHash('sha1').update(value).digest('hex');
const digests: string[] = [];
function* inputs(): Generator<Buffer> {
  for (let round = 0; round < ROUNDS; round++) {
    for (const bytes of ROUND) {
      const input = randomBytes(bytes);
      digests.push(digestOf(input));
      yield input;
    }
  }
}
const submitting = session.submit(inputs()).then(() => session.close());
for await (const { index, value } of session.results())
  if (!value || digestOf(value) !== digests[index]) throw new Error(`task ${index} gave other bytes`);
await submitting;

for (let mb = 0; mb < FILE_MB; mb++) appendFileSync('in', randomBytes(1e6));
const copying = await client.openSession();
await copying.submitCommands([{ run: 'echo | cat - in > out', inputs: ['in'], outputs: ['out'] }]);
await copying.close();
await copying.wait();
await copying.fetch({ to: '.' });
if (statSync('out').size !== FILE_MB * 1e6 + 1) throw new Error('the file did not come back');
await client.close();
console.log(process.resourceUsage().maxRSS / 1024);
