import { readFileSync } from 'node:fs';

const { paths } = JSON.parse(readFileSync(new URL('tsconfig.base.json', import.meta.url), 'utf8')).compilerOptions;
const aliases = Object.entries(paths).map(([alias, [path]]) => [`^${alias}$`, `<rootDir>/${path}`]);

export default {
  roots: ['apps', 'libs', 'chaos', 'test'],
  testMatch: ['**/*.test.ts'],
  testPathIgnorePatterns: ['\\.slow\\.test\\.ts$'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: {
    '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022', parser: { syntax: 'typescript', decorators: true } } }],
  },
  // Tests import the SDK as it is built and published, not from its source.
  moduleNameMapper: {
    ...Object.fromEntries(aliases),
    '^gridloom$': '<rootDir>/dist/lib/sdk.js',
    '^gridloom/testing$': '<rootDir>/dist/lib/testing.js',
  },
  testTimeout: 120_000,
  // Most suites run a whole grid, and spend much of their time waiting for it. More at once would starve each other.
  maxWorkers: 3,
};
