// Fails on circles of imports under the given folders. Each rule gets a graph of its own: the tool keeps one circle for
// each import, so in a single graph a circle of types could hide one of values.
import { cruise } from 'dependency-cruiser';
import readTsConfig from 'dependency-cruiser/config-utl/extract-ts-config';

const RULES = [
  { name: 'circle-of-values', types: false, from: {}, to: {} },
  { name: 'circle-leaves-folder', types: true, from: { path: '^(.+)/[^/]+$' }, to: { pathNot: '^$1/[^/]+$' } },
];
const fileName = 'tsconfig.base.json';

for (const { name, types, from, to } of RULES) {
  const { output, exitCode } = await cruise(
    process.argv.slice(2),
    {
      validate: true,
      ruleSet: { forbidden: [{ name, severity: 'error', from, to: { ...to, circular: true } }] },
      exclude: '(^|/)(node_modules|dist|src/generated)/',
      tsPreCompilationDeps: types,
      tsConfig: { fileName },
      outputType: 'err',
    },
    undefined,
    { tsConfig: readTsConfig(fileName) },
  );
  if (exitCode === 0) continue;
  console.error(output);
  process.exitCode = 1;
}
