/** Fixes, when a session opens, all that engines need to run its tasks. */
import { createHash, randomUUID } from 'node:crypto';
import type { SessionSpec } from '@gridloom/proto';
import { blobOf, ENGINE_FEATURES, featuresOf, isCbor, LIMITS, Runtime, SessionOptions } from '@gridloom/proto';
import type { BlobControl } from './blobs.ts';
import { checkTakesCbor } from './features.ts';
import type { LibraryControl } from './libraries.ts';
import type { Principal } from './principal.ts';
import { invalid } from '@gridloom/errors';

/** A session's init goes out with each assignment, so all but a tiny one goes as a hash. */
const INLINE_INIT_BYTES = 256;

/** Hosts are shared only where nothing that shapes a host differs, and never between owners. */
function environmentKey(owner: string, id: string, runtime: Runtime): string {
  const { sandbox, recycle, hostMemoryLimit, keepHostOnFailure, values } = SessionOptions.create(runtime.options);
  const { module, entry, init, libraries, data, env, cwd, submitterCwd, host } = runtime;
  const alone = recycle?.onSessionEnd ? randomUUID() : '';
  const parts = [
    owner,
    id,
    alone,
    module,
    entry,
    init,
    libraries,
    Object.entries(data).sort(),
    ...(host ? [host] : []),
  ];
  const place = [Object.entries(env).sort(), cwd, cwd === '' && !sandbox ? submitterCwd : ''];
  const text = JSON.stringify([...parts, ...place, sandbox, recycle, hostMemoryLimit, keepHostOnFailure, values]);
  return createHash('sha256').update(text).digest('base64url').slice(0, 22);
}

export async function resolveRuntime(
  caller: Principal,
  spec: SessionSpec,
  { blobs, libraries }: { blobs: BlobControl; libraries: LibraryControl },
): Promise<Runtime> {
  const { module = '', init: given, id = '', host } = spec.environment ?? {};
  const resolved = await libraries.resolve(spec.libraries);
  const [first] = resolved;
  const entry = module === '' && !host && first?.main ? `${first.name}/${first.main}` : '';
  const hasFunction = module !== '' || entry !== '' || host !== undefined;
  if (!hasFunction && (given || id !== '' || spec.options?.sandbox))
    throw invalid('init, environmentId and sandbox are for function tasks, and the session has no module');
  if (spec.options?.sandbox && spec.cwd !== '') throw invalid('cwd: a session in a sandbox has no working directory');
  if (isCbor(given)) checkTakesCbor(spec.options?.values);

  const init = given && (await blobs.shrink(caller, given, INLINE_INIT_BYTES));
  const values = [module, blobOf(init) ?? ''].filter((hash) => hash !== '');
  const sizes = new Map([
    ...(await blobs.requireAll(caller, values, LIMITS.valueBytes)),
    ...(await blobs.requireAll(caller, Object.values(spec.data))),
    ...resolved.map(({ hash, bytes }) => [hash, bytes] as const),
  ]);
  const runtime = Runtime.create({
    module,
    entry,
    host,
    init,
    libraries: resolved.map(({ name, version, hash }) => ({ name, version, hash })),
    data: spec.data,
    options: spec.options,
    perEngine: spec.perEngine,
    pathMaps: spec.pathMaps,
    env: spec.env,
    cwd: spec.cwd,
    submitterCwd: spec.submitterCwd,
    features: featuresOf(spec, hasFunction).filter((feature) => ENGINE_FEATURES.includes(feature)),
    ahead: [...sizes].filter(([, bytes]) => bytes > LIMITS.smallLibraryBytes).map(([hash]) => hash),
  });
  if (hasFunction) runtime.environment = environmentKey(caller.name, id, runtime);
  return runtime;
}
