import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { CLI, ROOT } from '@gridloom/harness';
import { fileWith } from '../support.ts';

export const CHART = join(ROOT, 'deploy/helm');

export const helm = (...args) => execFileSync('helm', args, { encoding: 'utf8', stdio: 'pipe' });

/** `values` is the name of an example, or an object. */
export function valuesFile(values) {
  return typeof values === 'string' ? join(CHART, 'examples', `${values}.yaml`) : fileWith('values.json', values);
}

export function render(values, chart = CHART) {
  const text = helm('template', 'grid', chart, '--namespace', 'grids', '--values', valuesFile(values));
  return parseAllDocuments(text)
    .map((document) => document.toJS())
    .filter(Boolean);
}

export const podOf = (object) => (object.kind === 'Pod' ? object : object.spec?.template);
export const containersOf = ({ spec }) => [...(spec.initContainers ?? []), ...spec.containers];

/** Node and OpenTelemetry read these. */
const STANDARD = ['NODE_EXTRA_CA_CERTS', 'OTEL_EXPORTER_OTLP_ENDPOINT'];
const helps = new Map();

/** The variables of a Gridloom container that its command does not read, and that no other variable refers to. */
export function unreadVariables({ args: [command], env }) {
  if (!helps.has(command))
    helps.set(command, execFileSync(process.execPath, [CLI, command, '--help'], { encoding: 'utf8' }));
  const read = new Set([...STANDARD, ...helps.get(command).match(/\b[A-Z]+_[A-Z_]+\b/g)]);
  return env
    .map(({ name }) => name)
    .filter((name) => !read.has(name) && !env.some(({ value }) => value?.includes(`$(${name})`)));
}
