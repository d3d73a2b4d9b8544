import { realpath } from 'node:fs/promises';
import { dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, type BuildFailure } from 'esbuild';
import { codeOf, firstLine, invalid, messageOf } from '@gridloom/errors';

/** Lets bundled CommonJS load Node's own modules. */
const REQUIRE_SHIM = `import { createRequire as __gridloomRequire } from 'node:module'; const require = __gridloomRequire(import.meta.url);`;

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
  return `module ${relative('', path)} does not load: ${file}:${line}:${column + 1}: ${first.text}`;
}

/** A task module and all that it imports but `libraries`, as one ES module. The same sources give the same bytes wherever they lie. */
export async function bundleModule(module: string | URL, libraries: string[]): Promise<Buffer> {
  const path = await pathOf(module);

  const { outputFiles, metafile } = await build({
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
    banner: { js: REQUIRE_SHIM },
    // Stack traces then name the author's own files and lines.
    sourcemap: 'inline',
    sourcesContent: false,
    sourceRoot: 'module:/',
    logLevel: 'silent',
  }).catch((error: unknown) => {
    throw invalid(describeFailure(error, path));
  });

  const [output] = outputFiles;
  if (!output || !Object.values(metafile.outputs).some(({ exports }) => exports.includes('default'))) {
    throw invalid(`module ${relative('', path)} has no default export; export the task's function as its default`);
  }
  return Buffer.from(output.contents);
}
