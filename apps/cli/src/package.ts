/** Files of the installed package. The bundler puts all code directly in dist/lib, so paths from here hold. */
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inPackage = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const PACKAGE_PATHS = {
  cli: inPackage('dist/lib/cli.js'),
  hostScript: inPackage('dist/lib/host.mjs'),
  dashboardFolder: inPackage('dist/lib/dashboard'),
  migrationsFolder: inPackage('prisma/migrations'),
  descriptorsFile: inPackage('dist/lib/descriptors.binpb'),
};

export function packageVersion(): string {
  return (JSON.parse(readFileSync(inPackage('package.json'), 'utf8')) as { version: string }).version;
}
