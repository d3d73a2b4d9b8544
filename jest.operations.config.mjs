import base from './jest.config.mjs';

// These need Helm, Prometheus, Python and more, which .ci/run installs.
export default {
  ...base,
  roots: ['test/operations'],
  testPathIgnorePatterns: [],
  globalSetup: './test/operations/support/setup.mjs',
  testTimeout: 600_000,
};
