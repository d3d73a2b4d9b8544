// Writes the SDK's type declarations to dist/types, with the workspace's aliases turned into relative paths.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';

const OUT = 'dist/types';

rmSync(OUT, { recursive: true, force: true });
execFileSync('tsc', ['--project', 'libs/client/tsconfig.types.json'], { stdio: 'inherit' });

for (const name of readdirSync(OUT, { recursive: true, encoding: 'utf8' })) {
  if (!name.endsWith('.d.ts')) continue;
  const file = join(OUT, name);
  const libs = relative(dirname(file), join(OUT, 'libs'));
  const text = readFileSync(file, 'utf8')
    .replace(/(['"])@gridloom\/([a-z]+)\1/g, `'${libs}/$2/src/index.ts'`)
    .replace(/(['"])(\.[^'"]*)\.ts\1/g, `'$2.js'`);
  writeFileSync(file, text);
}
