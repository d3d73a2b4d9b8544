import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const SERVER_PACKAGES = ['@nestjs/*', '@prisma/*', 'pg', 'bullmq', 'ioredis'];
const PORTABLE = ['type:pure', 'type:portable'];

const depConstraints = [
  { sourceTag: 'type:pure', onlyDependOnLibsWithTags: ['type:pure'], bannedExternalImports: SERVER_PACKAGES },
  { sourceTag: 'type:portable', onlyDependOnLibsWithTags: PORTABLE, bannedExternalImports: SERVER_PACKAGES },
  { sourceTag: 'type:sdk', onlyDependOnLibsWithTags: PORTABLE, bannedExternalImports: SERVER_PACKAGES },
  { sourceTag: 'type:process', onlyDependOnLibsWithTags: PORTABLE, bannedExternalImports: SERVER_PACKAGES },
  {
    sourceTag: 'type:engine',
    onlyDependOnLibsWithTags: [...PORTABLE, 'type:process'],
    bannedExternalImports: SERVER_PACKAGES,
  },
  { sourceTag: 'type:server', onlyDependOnLibsWithTags: [...PORTABLE, 'type:process', 'type:server'] },
  { sourceTag: 'type:service', onlyDependOnLibsWithTags: [...PORTABLE, 'type:process', 'type:server'] },
  { sourceTag: 'type:browser', onlyDependOnLibsWithTags: PORTABLE, bannedExternalImports: SERVER_PACKAGES },
  { sourceTag: 'type:cli', onlyDependOnLibsWithTags: ['*'] },
  { sourceTag: 'type:outside', onlyDependOnLibsWithTags: ['*'] },
];

export default defineConfig(
  { ignores: ['dist', '.nx', 'coverage', 'libs/*/src/generated'] },
  js.configs.recommended,
  ts.configs.strictTypeChecked,
  {
    languageOptions: {
      parserOptions: {
        project: ['./tsconfig.json', './apps/dashboard/tsconfig.json'],
        tsconfigRootDir: import.meta.dirname,
      },
    },
    plugins: { '@nx': nx },
    rules: {
      '@nx/enforce-module-boundaries': [
        'error',
        // The CLI loads each command's code only when that command runs.
        { depConstraints, checkDynamicDependenciesExceptions: ['@gridloom/.*', 'gridloom'] },
      ],
      // `return refuse(...)` is how a guard leaves a function here.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      // Nest and Node declare plain option objects and streams as classes.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/no-unnecessary-condition': ['error', { allowConstantLoopConditions: true }],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { ignoreRestSiblings: true, argsIgnorePattern: '^_', varsIgnorePattern: '^_' },
      ],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
      // The compiler finds undefined names, and knows Node's globals.
      'no-undef': 'off',
      // It does not see a use in a parameter's decorator.
      'no-useless-assignment': 'off',
    },
  },
  {
    files: ['libs/scheduling/src/**/*.ts'],
    ignores: ['**/*.test.ts', '**/*.test-support.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns: ['node:*'] }],
      'no-restricted-globals': ['error', 'Date', 'performance', 'process', 'setTimeout', 'setInterval', 'fetch'],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random' }],
    },
  },
  {
    files: ['**/*.test.ts', '**/*.test-support.ts', 'test/**', '*.config.mjs'],
    extends: [ts.configs.disableTypeChecked],
  },
);
