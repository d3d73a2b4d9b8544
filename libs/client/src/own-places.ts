/**
 * A bundle is one file on an engine, but each of its modules believes that it lies where it was written. So
 * `__dirname`, `__filename` and `import.meta` name the submitter's files, and what a module loads by a literal name
 * through its own `createRequire` is bundled like any other import.
 */
import { readFile } from 'node:fs/promises';
import { dirname, extname, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Loader, Plugin } from 'esbuild';

/** esbuild binds these to the variable of whichever file they stand in. */
export const PLACE_NAMES = {
  __dirname: '__gridloomPlace.dirname',
  __filename: '__gridloomPlace.filename',
  'import.meta.dirname': '__gridloomPlace.dirname',
  'import.meta.filename': '__gridloomPlace.filename',
  'import.meta.url': '__gridloomPlace.url',
};

const USES_PLACE = /__dirname|__filename|\bimport\s*\.\s*meta\b/;
const IS_ES_MODULE = /\bimport\s*\.\s*meta\b|^\s*(import|export)[\s{*]/m;
const LOADERS: Record<string, Loader> = { '.ts': 'ts', '.mts': 'ts', '.cts': 'ts', '.tsx': 'tsx', '.jsx': 'jsx' };
const REQUIRES = 'gridloom-requires';

/** The host's own `require` comes before the submitter's for a package, since it knows the session's libraries. */
const SHARED_REQUIRE = `
import Module, { syncBuiltinESMExports } from 'node:module';
export const tables = new Map();
const { createRequire } = Module;
const hosts = createRequire(__gridloomBundle);
const hostHas = (name) => {
  try { return !/^[./]/.test(name) && !!hosts.resolve(name); } catch { return false; }
};
Module.createRequire = (from) => {
  const [own, table] = [createRequire(from), tables.get(String(from))];
  if (!table) return own;
  const nearest = (name) => (hostHas(name) ? hosts : own);
  const resolve = Object.assign((name, options) => nearest(name).resolve(name, options), own.resolve);
  return Object.assign((name) => (table.has(name) ? table.get(name)() : nearest(name)(name)), own, { resolve });
};
syncBuiltinESMExports();`;

/** One that is only in a comment is harmless. */
function requiredNames(source: string): string[] {
  const bound = Array.from(source.matchAll(/([\w$]+)\s*=\s*(?:[\w$]+\.)?createRequire\(/g), ([, name = '']) => name);
  const calls = source.matchAll(/(?:createRequire\([^()]*\)|(?<![\w$.])([\w$]+))\(\s*(['"`])([^'"`$\\\n]+)\2\s*\)/g);
  const names = Array.from(calls).flatMap(([, callee, , name = '']) => (!callee || bound.includes(callee) ? name : []));
  return [...new Set(names)];
}

/** It goes on the first line of code, so that every line keeps its number. */
function withPlace(source: string, path: string): string {
  const place = { dirname: dirname(path), filename: path, url: pathToFileURL(path).href };
  let prelude = `var __gridloomPlace = ${JSON.stringify(place)};`;
  if (source.includes('createRequire'))
    prelude += IS_ES_MODULE.test(source) ? `import "${REQUIRES}";` : `require("${REQUIRES}");`;
  return source.replace(/^\uFEFF?(#!.*\n)?/, (_, shebang = '') => `${shebang as string}${prelude}`);
}

/** With `inPackages`, what packages load through `createRequire` is bundled too. */
export function ownPlaces(inPackages: boolean): Plugin {
  return {
    name: 'own-places',
    setup(build) {
      build.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: 'file' }, async ({ path }) => {
        const source = await readFile(path, 'utf8');
        return USES_PLACE.test(source)
          ? { contents: withPlace(source, path), loader: LOADERS[extname(path)] ?? 'js' }
          : undefined;
      });
      build.onResolve({ filter: new RegExp(`^${REQUIRES}$`) }, ({ importer, namespace }) => ({
        path: namespace === REQUIRES ? 'shared' : importer,
        namespace: REQUIRES,
      }));
      build.onLoad({ filter: /./, namespace: REQUIRES }, async ({ path }) => {
        if (path === 'shared') return { contents: SHARED_REQUIRE };
        const resolveDir = dirname(path);
        const names =
          inPackages || !path.includes(`${sep}node_modules${sep}`) ? requiredNames(await readFile(path, 'utf8')) : [];
        const entries = names.map(async (name) => {
          // What is not here is left to fail, or to be caught, where it is asked for.
          const { errors } = await build.resolve(name, { kind: 'require-call', resolveDir, importer: path });
          return errors.length > 0 ? [] : `[${JSON.stringify(name)}, () => require(${JSON.stringify(name)})]`;
        });
        const table = `new Map([${(await Promise.all(entries)).flat().join()}])`;
        const keys = JSON.stringify([path, pathToFileURL(path).href]);
        const contents = `import { tables } from "${REQUIRES}"; for (const key of ${keys}) tables.set(key, ${table});`;
        return { contents, resolveDir };
      });
    },
  };
}
