/**
 * A bundle is one file on an engine, but each of its modules believes that it lies where it was written. So
 * `__dirname`, `__filename` and `import.meta` name the submitter's files, and what a module loads by a literal name
 * through its own `createRequire` is bundled like any other import.
 */
import { readFile } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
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
const LOADERS: Record<string, Loader> = { '.ts': 'ts', '.mts': 'ts', '.cts': 'ts', '.tsx': 'tsx', '.jsx': 'jsx' };
/** A module to inject, which makes `createRequire` know of the bundle. */
export const REQUIRES = 'gridloom-requires';
const SHARED = `${REQUIRES}:shared`;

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
  // A file that starts itself as a worker needs a name that every engine can run.
  const file = source.includes('isMainThread')
    ? `filename: process.getBuiltinModule('node:url').fileURLToPath(__gridloomBundle), url: __gridloomBundle`
    : `filename: ${JSON.stringify(path)}, url: ${JSON.stringify(pathToFileURL(path).href)}`;
  const prelude = `var __gridloomPlace = { dirname: ${JSON.stringify(dirname(path))}, ${file} };`;
  return source.replace(/^\uFEFF?(#!.*\n)?/, (_, shebang = '') => `${shebang as string}${prelude}`);
}

/** By path, the files that use `createRequire`, with the names to bundle for each. */
export type Requirers = Map<string, string[]>;

/** It bundles what `known` names, and adds to `found` whatever files of that kind it meets. */
export function ownPlaces(known: Requirers, found: Requirers): Plugin {
  return {
    name: 'own-places',
    setup(build) {
      build.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: 'file' }, async ({ path }) => {
        const source = await readFile(path, 'utf8');
        if (!USES_PLACE.test(source)) return undefined;
        if (source.includes('createRequire')) found.set(path, requiredNames(source));
        return { contents: withPlace(source, path), loader: LOADERS[extname(path)] ?? 'js' };
      });
      build.onResolve({ filter: new RegExp(`^${REQUIRES}(:|$)`) }, ({ path }) => ({ path, namespace: REQUIRES }));
      build.onLoad({ filter: /./, namespace: REQUIRES }, async ({ path: name }) => {
        if (name === SHARED) return { contents: SHARED_REQUIRE };
        if (name === REQUIRES) {
          const imports = [...known.keys()].sort().map((path) => `import ${JSON.stringify(`${REQUIRES}:${path}`)};`);
          return { contents: imports.join('') };
        }
        const path = name.slice(REQUIRES.length + 1);
        const resolveDir = dirname(path);
        const entries = (known.get(path) ?? []).map(async (wanted) => {
          // What is not here is left to fail, or to be caught, where it is asked for.
          const { errors } = await build.resolve(wanted, { kind: 'require-call', resolveDir, importer: path });
          return errors.length > 0 ? [] : `[${JSON.stringify(wanted)}, () => require(${JSON.stringify(wanted)})]`;
        });
        const table = `new Map([${(await Promise.all(entries)).flat().join()}])`;
        const keys = JSON.stringify([path, pathToFileURL(path).href]);
        const contents = `import { tables } from "${SHARED}"; for (const key of ${keys}) tables.set(key, ${table});`;
        return { contents, resolveDir };
      });
    },
  };
}
