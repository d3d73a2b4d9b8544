import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, ROOT, Running, scratch } from '@gridloom/harness';

afterAll(cleanUp);

/** The packages that a built file loads, through all its chunks. */
function packagesOf(file, seen = new Set()) {
  if (seen.has(file)) return [];
  seen.add(file);
  const imports = [...readFileSync(file, 'utf8').matchAll(/^(?:import|}) .*?"([^"]+)";$/gm)].map(([, name]) => name);
  return imports.flatMap((name) =>
    name.startsWith('.') ? packagesOf(join(dirname(file), name), seen) : name.startsWith('node:') ? [] : name,
  );
}

test('the SDK loads no server code, and a host no package at all', () => {
  const packages = new Set(packagesOf(join(ROOT, 'dist/lib/sdk.js')));
  expect(packages).toContain('@grpc/grpc-js');
  expect([...packages].filter((name) => /nestjs|prisma|^pg|bullmq|ioredis|prom-client|pino/.test(name))).toEqual([]);
  expect(packagesOf(join(ROOT, 'dist/lib/host.mjs'))).toEqual([]);
});

test("a user's program is checked against the SDK's types", async () => {
  const folder = scratch();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/gridloom'));
  const program = `
    import { connect } from 'gridloom';
    const grid = await connect();
    const session = await grid.openSession<number, string>({ module: 'task.ts', options: { maxRetries: 2 } });
    export const values: string[] = await session.map([1]);
    await session.map(['one']);
    await grid.openSession({ options: { maxRetrys: 2 } });`;
  writeFileSync(join(folder, 'main.mts'), program);
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022', 'main.mts'];
  const { stdout } = await new Running(join(ROOT, 'node_modules/.bin/tsc'), flags, { cwd: folder }).ended;
  expect(stdout.match(/^\S+\(\d+/gm)).toEqual(['main.mts(6', 'main.mts(7']);
});
