import type { Command } from 'commander';
import type { DataOptions, PushOptions } from '../options.ts';
import { declare, declareClient, repeatable } from './declare.ts';

const libraries = () => import('../admin/libraries.ts');

export function declareLibraries(program: Command): void {
  const example = 'library push ./pricing --name pricing --version 1.4 --depends curves@2';
  const library = declare(program, 'library', 'Push, list and remove versioned task code.', example);
  declareClient(library, 'push <path>', 'Store a folder or a tar archive as a version of a library.', example)
    .requiredOption('--name <name>', "the library's name")
    .requiredOption('--version <version>', 'numbers with dots between')
    .option('--depends <name[@version]>', 'a library that comes with it; may be repeated', repeatable)
    .option('--main <path>', 'its task module (default: index.mjs or index.js, if it has one)')
    .action(async (path: string, options: PushOptions) => (await libraries()).push(path, options));
  declareClient(library, 'list', 'List every version of every library.', 'library list').action(
    async (options: DataOptions) => (await libraries()).list(options),
  );
  declareClient(
    library,
    'remove <name@version>',
    'Remove a version. Sessions that are using it keep it.',
    'library remove pricing@1.3',
  ).action(async (ref: string, options: DataOptions) => (await libraries()).remove(ref, options));
}
