import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, ROOT, Running, scratch } from '@gridloom/harness';

afterAll(cleanUp);

const value = (from) => `import { it as other } from '${from}'; export const it = () => other; export type It = 1;`;
const type = (from) => `import type { It as Other } from '${from}'; export const it = 1; export type It = Other[];`;

test('lint names each planted circle that a rule forbids, and no other', async () => {
  const cwd = scratch();
  const files = {
    'tsconfig.base.json': JSON.stringify({ compilerOptions: { paths: { '@far': ['./src/far/b.ts'] } } }),
    'src/values/a.ts': value('./b.ts'),
    'src/values/b.ts': value('./a.ts'),
    'src/above/a.ts': type('./below/b.ts'),
    'src/above/below/b.ts': type('../a.ts'),
    'src/near/a.ts': type('@far'),
    'src/far/b.ts': value('../near/a.ts'),
    'src/allowed/a.ts': value('./b.ts'),
    'src/allowed/b.ts': type('./a.ts'),
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  const lint = new Running(process.execPath, [join(ROOT, 'scripts/import-circles.mjs'), 'src'], { cwd });
  const { code, stderr } = await lint.ended;
  const found = [...stderr.matchAll(/(circle-\S+): src\/(\w+)/g)].map(([, rule, folder]) => `${rule} ${folder}`);
  expect(found.sort()).toEqual(['circle-leaves-folder above', 'circle-leaves-folder far', 'circle-of-values values']);
  expect(code).toBe(1);
});
