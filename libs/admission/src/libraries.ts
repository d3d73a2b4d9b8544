import { invalid } from '@gridloom/errors';

export const LIBRARY_NAME = /^[a-z0-9][a-z0-9._-]{0,63}$/;
export const LIBRARY_VERSION = /^(0|[1-9]\d{0,8})(\.(0|[1-9]\d{0,8})){0,7}$/;

/** Reads `NAME`, `NAME@latest` or `NAME@1.2`. An empty prefix takes any version. */
export function parseLibraryRef(ref: string): { name: string; prefix: string } {
  const [name = '', version = 'latest', ...rest] = ref.split('@');
  if (!LIBRARY_NAME.test(name) || rest.length > 0 || (version !== 'latest' && !LIBRARY_VERSION.test(version)))
    throw invalid(`libraries: ${JSON.stringify(ref.slice(0, 100))} is not NAME or NAME@VERSION`);
  return { name, prefix: version === 'latest' ? '' : version };
}
