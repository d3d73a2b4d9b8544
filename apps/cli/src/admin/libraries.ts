import { LibraryServiceService as Libraries } from '@gridloom/proto';
import { pageItems, pushLibrary } from '@gridloom/rpc';
import { libraryView } from '@gridloom/views';
import { connectBriefly, connectPatiently } from '../grid.ts';
import type { DataOptions, PushOptions } from '../options.ts';
import { confirm, printList } from '../terminal/output.ts';

export async function push(path: string, options: PushOptions): Promise<void> {
  const { name, version, depends: dependencies = [], main = '' } = options;
  const library = await pushLibrary(await connectPatiently(options), path, { name, version, dependencies, main });
  await confirm(libraryView(library), options, `${name}@${version} is stored`);
}

export async function list(options: DataOptions): Promise<void> {
  const connection = await connectBriefly(options);
  await printList(
    pageItems(
      (cursor) => connection.call(Libraries.listLibraries, { limit: 0, cursor }),
      ({ libraries }) => libraries.map(libraryView),
    ),
    options,
    {
      NAME: ({ name }) => name,
      VERSION: ({ version }) => version,
      BYTES: ({ bytes }) => bytes,
      MAIN: ({ main }) => main,
      DEPENDS: ({ dependencies }) => dependencies.join(' '),
      OWNER: ({ owner }) => owner,
    },
    'there are no libraries; "gridloom library push" adds one',
  );
}

export async function remove(ref: string, options: DataOptions): Promise<void> {
  const [name = '', version = ''] = ref.split(/@(.*)/s);
  await (await connectBriefly(options)).call(Libraries.removeLibrary, { name, version });
  await confirm({ name, version }, options, `${ref} is removed`);
}
