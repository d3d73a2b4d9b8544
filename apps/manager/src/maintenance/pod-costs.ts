/**
 * Tells Kubernetes what each engine's pod would cost to remove, so that a Deployment that shrinks takes idle ones first.
 * It is the manager that does so, since a token in an engine's pod would be its tasks' too.
 */
import { readFileSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { invalid, messageOf } from '@gridloom/errors';
import { type Database, readWorkAtStake } from '@gridloom/store';
import { type Log, throttledWarning } from '@gridloom/telemetry';

export interface PodConfig {
  /** Engines whose names start so are the pods of those names. */
  prefix: string;
  /** Has the `token`, `ca.crt` and `namespace` of a service account. */
  accountFolder: string;
}

const ANNOTATION = 'controller.kubernetes.io/pod-deletion-cost';
const PERIOD_MS = 5000;
const TIMEOUT_MS = 5000;

/** Each change is a write to the cluster's store, so it rises only when the time has grown eightfold. */
function costOf(seconds: number | null): number {
  return seconds === null ? 0 : 1 + Math.floor(Math.log2(1 + Math.max(0, seconds) / 10) / 3);
}

/** Returns how to stop. */
export function keepPodCosts(db: Database, { prefix, accountFolder }: PodConfig, log: Log): () => void {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env;
  if (!host) throw invalid('--engine-pods is for a manager in Kubernetes, and KUBERNETES_SERVICE_HOST is not set');
  // The token is replaced every hour.
  const read = (name: string): string => readFileSync(join(accountFolder, name), 'utf8').trim();
  const patch = (pod: string, cost: number): Promise<void> =>
    new Promise((resolve, reject) => {
      const path = `/api/v1/namespaces/${read('namespace')}/pods/${encodeURIComponent(pod)}`;
      const headers = { authorization: `Bearer ${read('token')}`, 'content-type': 'application/merge-patch+json' };
      const signal = AbortSignal.timeout(TIMEOUT_MS);
      request({ method: 'PATCH', host, port, path, headers, ca: read('ca.crt'), signal }, (response) => {
        const { statusCode } = response.resume();
        if (statusCode === 200 || statusCode === 404) resolve();
        else reject(new Error(`Kubernetes answered ${String(statusCode)}`));
      })
        .on('error', reject)
        .end(JSON.stringify({ metadata: { annotations: { [ANNOTATION]: String(cost) } } }));
    });

  let told = new Map<string, number>();
  const update = async (): Promise<void> => {
    const engines = await readWorkAtStake(db, prefix);
    told = new Map(engines.map(({ name }) => [name, told.get(name) ?? NaN]));
    for (const { name, seconds } of engines) {
      if (told.get(name) !== costOf(seconds)) await patch(name, costOf(seconds));
      told.set(name, costOf(seconds));
    }
  };
  const warn = throttledWarning(log, 'the costs of engine pods cannot be set, so scaling down may stop busy ones');
  let updating: Promise<unknown> | undefined;
  const timer = setInterval(() => {
    updating ??= update()
      .catch((error: unknown) => warn(messageOf(error)))
      .finally(() => (updating = undefined));
  }, PERIOD_MS).unref();
  return () => clearInterval(timer);
}
