/** The submitter's variables: those that it sends, and those that its commands will miss. No message has a value. */
import { TASK_ENVIRONMENT } from '@gridloom/engine/environment';
import { invalid } from '@gridloom/errors';
import type { Command } from '@gridloom/proto';
import type { SubmitOptions } from '../options.ts';

/** No engine hands these on, even one that was started from the submitter's shell. */
const isOfTheGrid = (name: string): boolean => !Object.hasOwn(TASK_ENVIRONMENT, name);
const GRID_SECRETS = [
  'GRIDLOOM_TOKEN',
  'GRIDLOOM_ENGINE_TOKEN',
  'GRIDLOOM_BLOB_ACCESS_KEY',
  'GRIDLOOM_BLOB_SECRET_KEY',
];
/** They describe one process or one machine, and the engine's own are the right ones. */
const OF_THIS_PLACE = /^(_|PWD|OLDPWD|SHLVL|HOSTNAME|CUDA_VISIBLE_DEVICES|SLURMD?_.*)$/;
/** A command has its own of these wherever it runs. */
const EVERYWHERE = /^(HOME|PATH|USER|LOGNAME|SHELL|LANG|LC_.*|TERM|GRIDLOOM_.*|DISBATCH_.*)$/;
/** A shorter text could be part of any value by chance. */
const MIN_SECRET_LENGTH = 8;
const MAX_WARNINGS = 10;

function exported(token: string | undefined): Record<string, string> {
  const secrets = [token, ...GRID_SECRETS.map((name) => process.env[name])]
    .map((secret) => secret ?? '')
    .filter((secret) => secret.length >= MIN_SECRET_LENGTH);
  const kept = Object.entries(process.env as Record<string, string>).filter(
    ([name, value]) =>
      !isOfTheGrid(name) && !OF_THIS_PLACE.test(name) && !secrets.some((secret) => value.includes(secret)),
  );
  return Object.fromEntries(kept);
}

function named(given: string): [string, string] {
  const [name = '', value = Object.hasOwn(process.env, name) ? process.env[name] : undefined] = given.split(/=(.*)/s);
  if (name === '') throw invalid('--env takes NAME or NAME=VALUE');
  if (GRID_SECRETS.includes(name)) throw invalid(`--env: ${name} is a secret of the grid, and goes to no task`);
  if (value === undefined) throw invalid(`--env: ${name} is not set here; give NAME=VALUE`);
  return [name, value];
}

/** What the file says goes over what is exported, and `--env` over both. */
export function sessionVariables(
  ofFile: Record<string, string>,
  { env = [], exportEnv, token }: SubmitOptions,
): Record<string, string> {
  return { ...(exportEnv && exported(token)), ...ofFile, ...Object.fromEntries(env.map(named)) };
}

const USE = /\$\{?([A-Za-z_]\w*)|\b(?:environ(?:\.get)?|getenv|ENVIRON)[[(]\\?["'](\w+)/g;

const setsItself = (text: string, name: string): boolean =>
  new RegExp(`(?<![\\w$-])(${name}=|for\\s+${name}\\s|read\\s+([-\\w]+\\s+)*${name}\\b)`).test(text);

/** Looks at commands as they are sent, and warns once of each thing that they have here and may lack there. */
export class MissedVariables {
  private readonly missed: Set<string>;
  private activated: string | undefined;
  private warnings = 0;
  private lastText = '';

  /** `inherited` is whether the engines were started from this process. */
  constructor(
    sent: Record<string, string>,
    inherited: boolean,
    private readonly warn: (message: string) => void,
  ) {
    const lost = (name: string): boolean => !Object.hasOwn(sent, name) && (!inherited || isOfTheGrid(name));
    this.missed = new Set(
      Object.keys(process.env).filter((name) => lost(name) && !EVERYWHERE.test(name) && !OF_THIS_PLACE.test(name)),
    );
    const { VIRTUAL_ENV, CONDA_PREFIX } = process.env;
    if (lost('PATH') && (VIRTUAL_ENV || CONDA_PREFIX))
      this.activated = VIRTUAL_ENV ? 'virtualenv' : 'conda environment';
  }

  lookAt({ run, argv, stdin, env }: Command): void {
    if (this.missed.size === 0 || this.warnings >= MAX_WARNINGS) return;
    const text = run + argv.join(' ') + stdin;
    if (text === this.lastText) return;
    this.lastText = text;
    if (this.activated && !('PATH' in env) && !/\b(activate|conda run)\b/.test(text)) {
      this.warn(`a ${this.activated} is active here, but commands get their engine's PATH; --export-env sends yours`);
      this.activated = undefined;
    }
    for (const [, ofShell, ofProgram = ''] of text.matchAll(USE)) {
      const name = ofShell ?? ofProgram;
      if (!this.missed.has(name) || Object.hasOwn(env, name) || setsItself(text, name)) continue;
      this.missed.delete(name);
      this.warnings++;
      this.warn(`${name} is set here, but commands get their engine's variables; --env ${name} sends yours`);
    }
  }
}
