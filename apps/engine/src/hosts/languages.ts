import type { Runtime } from '@gridloom/proto';
import type { HostLanguage } from './language.ts';

export interface Languages {
  node: HostLanguage;
  python: HostLanguage;
  program: HostLanguage;
}

export function languageOf({ host }: Runtime, { node, python, program }: Languages): HostLanguage {
  if (!host) return node;
  return host.python ? python : program;
}
