import { BLOB_HASH, checkText, LIBRARY_NAME, LIBRARY_VERSION, parseLibraryRef } from '@gridloom/admission';
import { codeOf, GridloomError, invalid, messageOf } from '@gridloom/errors';
import {
  type Library,
  LIMITS,
  type ListLibrariesRequest,
  type ListLibrariesResponse,
  type PushLibraryRequest,
  type RemoveLibraryRequest,
} from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import type { BlobControl } from './blobs.ts';
import { badCursor, cutPage, numberCursor, pageSize } from './paging.ts';
import type { Principal } from './principal.ts';

const USUAL_MAINS = ['index.mjs', 'index.js'];

const startsWith = (version: string, prefix: string): boolean =>
  prefix === '' || `${version}.`.startsWith(`${prefix}.`);

function checkNameAndVersion(name: string, version: string): void {
  if (!LIBRARY_NAME.test(name) || name === 'gridloom')
    throw invalid('name: must be 1 to 64 lower-case letters, digits, dots, dashes or underscores, and not "gridloom"');
  if (!LIBRARY_VERSION.test(version)) throw invalid('version: must be numbers with dots between, such as 1.10.2');
}

export class LibraryControl {
  constructor(
    private readonly db: store.Database,
    private readonly blobs: BlobControl,
    private readonly audit: Audit,
  ) {}

  async push(caller: Principal, request: PushLibraryRequest): Promise<Library> {
    const { name, version, hash, dependencies } = request;
    checkNameAndVersion(name, version);
    checkText(request.main, 'main');
    if (!BLOB_HASH.test(hash)) throw invalid('hash: must be a SHA-256 in lower-case hex');
    await this.requireOwner(caller, name);
    await this.resolve(dependencies, `${name}@${version}`);
    const bytes = (await this.blobs.requireAll(caller, [hash])).get(hash) ?? 0;
    const main = await this.findMain(caller, request);

    await this.audit.record(caller, 'library.push', `${name}@${version}`, { hash });
    const library = { name, version, hash, dependencies, main, bytes, owner: caller.name };
    const stored = await store.addLibrary(this.db, library);
    if (stored.hash === hash && stored.main === main && stored.dependencies.join() === dependencies.join())
      return stored;
    throw new GridloomError('conflict', `${name}@${version} exists with other contents; push it as a new version`);
  }

  async list({ limit, cursor }: ListLibrariesRequest): Promise<ListLibrariesResponse> {
    const [name = '', id = ''] = cursor.split('/');
    if (cursor !== '' && !LIBRARY_NAME.test(name)) throw badCursor();
    const size = Math.min(pageSize(limit), 200);
    const found = await store.listLibraries(this.db, { name, id: numberCursor(id) ?? 0 }, size + 1);
    const { items, nextCursor } = cutPage(found, size, (last) => `${last.name}/${last.id}`);
    return { libraries: items, nextCursor };
  }

  async remove(caller: Principal, { name, version }: RemoveLibraryRequest): Promise<void> {
    checkNameAndVersion(name, version);
    await this.requireOwner(caller, name);
    await this.audit.record(caller, 'library.remove', `${name}@${version}`);
    if (!(await store.removeLibrary(this.db, name, version)))
      throw new GridloomError('not-found', `there is no library ${name}@${version}`);
  }

  /** The libraries that `refs` name and all that they depend on, in that order, with one version of each. */
  async resolve(refs: string[], asker = 'the session'): Promise<Library[]> {
    if (refs.length > LIMITS.libraries) throw invalid(`libraries: there may be at most ${LIMITS.libraries}`);
    // When a narrower demand rules out a version that was chosen, it starts again with that demand known.
    const demands = new Map<string, { prefix: string; by: string }>();
    again: for (;;) {
      const chosen = new Map<string, Library>();
      const open = refs.map((ref) => ({ ref, by: asker }));
      for (const { ref, by } of open) {
        const { name, prefix } = parseLibraryRef(ref);
        const known = demands.get(name);
        if (!known || startsWith(prefix, known.prefix)) demands.set(name, { prefix, by });
        else if (!startsWith(known.prefix, prefix))
          throw invalid(`libraries: ${by} needs ${ref}, but ${known.by} needs ${name}@${known.prefix}`);

        const earlier = chosen.get(name);
        if (earlier && !startsWith(earlier.version, prefix)) continue again;
        if (earlier) continue;
        const library = await store.latestLibrary(this.db, name, demands.get(name)?.prefix ?? '');
        if (!library) throw invalid(`libraries: ${by} needs ${ref}, and there is no such library`);
        if (chosen.set(name, library).size > LIMITS.libraries)
          throw invalid(`libraries: with their dependencies there may be at most ${LIMITS.libraries}`);
        open.push(...library.dependencies.map((inner) => ({ ref: inner, by: `${name}@${library.version}` })));
      }
      return [...chosen.values()];
    }
  }

  private async findMain(caller: Principal, { hash, main }: PushLibraryRequest): Promise<string> {
    const { inspectArchive } = await import('@gridloom/archives');
    const wanted = main === '' ? USUAL_MAINS : [main.replace(/^\.\//, '')];
    const { chunks } = await this.blobs.open(caller, { hash, offset: 0 }, '');
    const { found } = await inspectArchive(chunks, wanted).catch((error: unknown) => {
      throw codeOf(error) === 'invalid' ? invalid(`the archive is refused: ${messageOf(error)}`) : error;
    });
    if (main !== '' && found.length === 0) throw invalid(`main: the archive has no file ${JSON.stringify(main)}`);
    return wanted.find((path) => found.includes(path)) ?? '';
  }

  private async requireOwner(caller: Principal, name: string): Promise<void> {
    const owner = (await store.libraryOwner(this.db, name)) ?? caller.name;
    if (owner !== caller.name && caller.role !== 'admin')
      throw new GridloomError('forbidden', `the library ${name} belongs to ${owner}`);
  }
}
