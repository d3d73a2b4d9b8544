// Bundles the workspace into dist/lib. Dependencies stay outside, and chunks keep each command's start-up small.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist/lib', { recursive: true, force: true });
await build({
  entryPoints: {
    cli: 'apps/cli/src/main.ts',
    sdk: 'libs/client/src/index.ts',
    host: 'apps/engine/src/host/main.ts',
  },
  outdir: 'dist/lib',
  tsconfig: 'tsconfig.base.json',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  logLevel: 'warning',
});
chmodSync('dist/lib/cli.js', 0o755);

// For gRPC reflection.
const publicProtos = ['--path', 'libs/proto/gridloom/v1', '--as-file-descriptor-set', '--exclude-source-info'];
execFileSync('buf', ['build', 'libs/proto', ...publicProtos, '--output', 'dist/lib/descriptors.binpb'], {
  stdio: 'inherit',
});
