// Bundles the workspace into dist/lib.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { noticesFor } from './notices.mjs';

/** NestJS asks for these only when a feature is used that Gridloom does not use. */
const UNUSED = [
  'class-validator',
  'class-transformer',
  '@fastify/*',
  '@nestjs/websockets*',
  '@nats-io/*',
  'amqp*',
  'kafkajs',
  'mqtt',
  'swagger-ui-dist*',
  'pg-native',
];

/** The CommonJS packages among the bundled ones expect these. Two of them look for their .proto files two folders up. */
const BANNER = `import { createRequire as bundleRequire } from 'node:module';
import { fileURLToPath as bundlePath } from 'node:url';
const require = bundleRequire(import.meta.url);
const __dirname = bundlePath(new URL('vendor/build/src', import.meta.url));`;

/** @type {import('esbuild').BuildOptions} */
const shared = {
  tsconfig: 'tsconfig.base.json',
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  logLevel: 'warning',
};

rmSync('dist/lib', { recursive: true, force: true });
const [{ metafile }, dashboard] = await Promise.all([
  // With its dependencies inside, a service starts in a fraction of the time that finding thousands of files takes.
  // Chunks keep each command to the code that it uses.
  build({
    ...shared,
    entryPoints: { cli: 'apps/cli/src/main.ts' },
    outdir: 'dist/lib',
    splitting: true,
    // Less to parse at each start. Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    external: UNUSED,
    mainFields: ['module', 'main'],
    banner: { js: BANNER },
    legalComments: 'none',
    metafile: true,
  }),
  build({
    tsconfig: 'apps/dashboard/tsconfig.json',
    entryPoints: ['index.html', 'icon.svg', 'main.tsx', 'style.css'].map((name) => `apps/dashboard/src/${name}`),
    outdir: 'dist/lib/dashboard',
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    legalComments: 'none',
    logLevel: 'warning',
    metafile: true,
  }),
  // The SDK shares its dependencies with the program that imports it.
  build({
    ...shared,
    entryPoints: { sdk: 'libs/client/src/index.ts', testing: 'libs/task/src/testing.ts' },
    outdir: 'dist/lib',
    chunkNames: 'sdk-[hash]',
    splitting: true,
    packages: 'external',
  }),
  // A host is one file, which is all of the package that a sandbox is shown.
  build({ ...shared, entryPoints: ['apps/engine/src/hosts/node/program/main.ts'], outfile: 'dist/lib/host.mjs' }),
  build({
    ...shared,
    entryPoints: ['apps/engine/src/commands/process/spawn-thread-main.ts'],
    outfile: 'dist/lib/spawn-thread.mjs',
  }),
]);
chmodSync('dist/lib/cli.js', 0o755);
cpSync('apps/engine/src/commands/process/launcher.py', 'dist/lib/launcher.py');
writeFileSync('dist/lib/NOTICES.txt', noticesFor(Object.keys({ ...metafile.inputs, ...dashboard.metafile.inputs })));
for (const name of ['grpc-health-check', '@grpc/reflection/build'])
  cpSync(`node_modules/${name}/proto`, 'dist/lib/vendor/proto', { recursive: true });

// For gRPC reflection.
const publicProtos = ['--path', 'libs/proto/gridloom/v1', '--as-file-descriptor-set', '--exclude-source-info'];
execFileSync('buf', ['build', 'libs/proto', ...publicProtos, '--output', 'dist/lib/descriptors.binpb'], {
  stdio: 'inherit',
});
