import base from './jest.config.mjs';

// The suites that are slow, or need what only .ci/install brings: Helm, podman, Prometheus and more.
export default {
  ...base,
  testMatch: ['**/*.slow.test.ts'],
  testPathIgnorePatterns: [],
  globalSetup: './test/setup/setup.mjs',
  testTimeout: 600_000,
};
