// Bundles the workspace into dist/lib. Dependencies stay outside, and chunks keep each command's start-up small.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist/lib', { recursive: true, force: true });
/** @type {import('esbuild').BuildOptions} */
const shared = {
  tsconfig: 'tsconfig.base.json',
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  logLevel: 'warning',
};
await build({
  ...shared,
  entryPoints: {
    cli: 'apps/cli/src/main.ts',
    sdk: 'libs/client/src/index.ts',
    testing: 'libs/task/src/testing.ts',
  },
  outdir: 'dist/lib',
  splitting: true,
  packages: 'external',
});
// A host is one file, which is all of the package that a sandbox is shown.
await build({ ...shared, entryPoints: ['apps/engine/src/host/main.ts'], outfile: 'dist/lib/host.mjs' });
chmodSync('dist/lib/cli.js', 0o755);

// For gRPC reflection.
const publicProtos = ['--path', 'libs/proto/gridloom/v1', '--as-file-descriptor-set', '--exclude-source-info'];
execFileSync('buf', ['build', 'libs/proto', ...publicProtos, '--output', 'dist/lib/descriptors.binpb'], {
  stdio: 'inherit',
});
