import { realpath } from 'node:fs/promises';
import { basename, dirname, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, type BuildFailure } from 'esbuild';
import { codeOf, firstLine, invalid, messageOf } from '@gridloom/errors';
import { COMMON_JS_MARK } from '@gridloom/task';
import { ownPlaces, PLACE_NAMES, type Requirers, REQUIRES } from './own-places.ts';

/** Lets bundled CommonJS load Node's own modules. */
const REQUIRE_SHIM = `import { createRequire as __gridloomRequire } from 'node:module'; const __gridloomBundle = import.meta.url, require = __gridloomRequire(__gridloomBundle);`;

export function filePath(file: string | URL): string {
  return file instanceof URL || file.startsWith('file:') ? fileURLToPath(file) : file;
}

async function pathOf(module: string | URL): Promise<string> {
  try {
    return await realpath(filePath(module));
  } catch (error) {
    throw invalid(
      `module ${String(module)}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error)}`,
    );
  }
}

function describeFailure(error: unknown, path: string): string {
  const [first] = (error as Partial<BuildFailure>).errors ?? [];
  if (!first?.location) return `module ${path}: ${firstLine(first?.text ?? messageOf(error))}`;
  const { file, line, column } = first.location;
  const addon = /"\.node" files: (.*)/.exec(first.text)?.[1];
  if (addon !== undefined)
    return `module ${relative('', path)} needs the native addon ${addon}, which cannot be bundled; put its package in a library (gridloom library push), and name that in the session's libraries`;
  return `module ${relative('', path)} does not load: ${file}:${line}:${column + 1}: ${first.text}`;
}

/** A file that uses `createRequire` is found only by bundling, and what it names may use it too. */
async function bundleAll(path: string, libraries: string[], inPackages: boolean) {
  for (const found: Requirers = new Map(); ;) {
    const known: Requirers = new Map(found);
    if (!inPackages) for (const file of known.keys()) if (file.split(sep).includes('node_modules')) known.set(file, []);
    const result = await build({
      entryPoints: [path],
      absWorkingDir: dirname(path),
      bundle: true,
      // A host has these as packages.
      external: ['gridloom', ...libraries.map((ref) => ref.replace(/@.*/s, ''))],
      write: false,
      metafile: true,
      platform: 'node',
      format: 'esm',
      target: 'node20',
      define: PLACE_NAMES,
      inject: known.size > 0 ? [REQUIRES] : [],
      plugins: [ownPlaces(known, found)],
      banner: { js: REQUIRE_SHIM },
      // Stack traces then name the author's own files and lines.
      sourcemap: 'inline',
      sourcesContent: false,
      sourceRoot: 'module:/',
      logLevel: 'silent',
    });
    if (found.size === known.size) return result;
  }
}

/**
 * A task module and all that it imports but `libraries`, as one ES module.
 * The same sources give the same bytes wherever they lie, unless they ask where that is.
 */
export async function bundleModule(module: string | URL, libraries: string[]): Promise<Buffer> {
  const path = await pathOf(module);
  // A package may hide from bundlers what it loads only now and then, and that may be what cannot be bundled.
  const { outputFiles, metafile } = await bundleAll(path, libraries, true)
    .catch(() => bundleAll(path, libraries, false))
    .catch((error: unknown) => {
      throw invalid(describeFailure(error, path));
    });

  const [output] = outputFiles;
  if (!output || !Object.values(metafile.outputs).some(({ exports }) => exports.includes('default'))) {
    throw invalid(`module ${relative('', path)} has no default export; export the task's function as its default`);
  }
  const mark = metafile.inputs[basename(path)]?.format === 'cjs' ? `export const ${COMMON_JS_MARK} = true;\n` : '';
  return Buffer.concat([output.contents, Buffer.from(mark)]);
}
