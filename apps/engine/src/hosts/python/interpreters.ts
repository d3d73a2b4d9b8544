/** The Pythons that an engine has. */
import { execFile } from 'node:child_process';
import { readdirSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { invalid } from '@gridloom/errors';
import { foldersOn, isExecutable } from '../../system/programs.ts';
import { TASK_ENVIRONMENT } from '../../tasks/environment.ts';
import { Unfit } from '../language.ts';

export interface Interpreter {
  /** Such as 3.12. */
  version: string;
  executable: string;
  /** The installation that it belongs to, and the folders from which it imports. */
  base: string;
  prefix: string;
  paths: string[];
}

const PROBE = `import json, sys
print(json.dumps({"version": "%d.%d" % sys.version_info[:2], "executable": sys.executable,
  "base": sys.base_prefix, "prefix": sys.prefix, "paths": sys.path}))`;
const PROBE_MS = 30_000;
/** An environment may be made, or made anew, while the engine runs. */
const KNOWN_MS = 10_000;
const NAME = /^python(3(\.\d+)?)?$/;

async function ask(path: string): Promise<Interpreter | undefined> {
  try {
    const options = { env: TASK_ENVIRONMENT, timeout: PROBE_MS, killSignal: 'SIGKILL' } as const;
    const { stdout } = await promisify(execFile)(path, ['-I', '-c', PROBE], options);
    return JSON.parse(stdout.trim().split('\n').at(-1) ?? '') as Interpreter;
  } catch {
    return undefined;
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => NAME.test(name) && isExecutable(join(folder, name)));
  } catch {
    return [];
  }
}

export class Interpreters {
  /** By version, the path of the first. */
  private readonly found: Promise<Map<string, string>>;
  private readonly known = new Map<string, Promise<Interpreter | undefined>>();

  /** Those that are `named` are all that it uses. With none, it has those on its PATH, and whatever a submitter names. */
  constructor(private readonly named: string[]) {
    this.found = named.length > 0 ? this.findNamed() : this.findOnPath();
    // `versions` tells of it, perhaps much later.
    this.found.catch(() => undefined);
  }

  /** Rejects if one that was named is no Python. */
  async versions(): Promise<string[]> {
    return [...(await this.found).keys()].sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  }

  /** Rejects with `Unfit` if there is none. */
  async choose(version: string, submitters: string): Promise<Interpreter> {
    const own = (await this.found).get(version);
    const mayTake = this.named.length === 0 || this.named.includes(submitters);
    for (const path of [mayTake ? submitters : '', own ?? '']) {
      const interpreter = isExecutable(path) ? await this.probe(path) : undefined;
      if (interpreter?.version === version) return interpreter;
    }
    const others = (await this.versions()).filter((other) => other !== version);
    throw new Unfit(
      `without Python ${version} (${others.length > 0 ? `only ${others.join(' and ')}` : 'or any other'})`,
    );
  }

  private probe(path: string): Promise<Interpreter | undefined> {
    let asking = this.known.get(path);
    if (asking) return asking;
    this.known.set(path, (asking = ask(path)));
    void asking.then(() => setTimeout(() => this.known.delete(path), KNOWN_MS).unref());
    return asking;
  }

  private async findNamed(): Promise<Map<string, string>> {
    const found = new Map<string, string>();
    for (const path of this.named) {
      const interpreter = await this.probe(path);
      if (!interpreter) throw invalid(`--python ${path}: it is no Python 3 that runs here`);
      if (!found.has(interpreter.version)) found.set(interpreter.version, path);
    }
    return found;
  }

  /** Most say their version in the name of their real file. Of the others, such as pyenv's shims, only the first is run. */
  private async findOnPath(): Promise<Map<string, string>> {
    const found = new Map<string, string>();
    let hasAsked = false;
    for (const folder of foldersOn(TASK_ENVIRONMENT.PATH)) {
      const names = namesIn(folder);
      const isShims = basename(folder) === 'shims';
      for (const name of isShims ? names.filter((each) => each === 'python3') : names) {
        const path = join(folder, name);
        let version = /^python(3\.\d+)$/.exec(basename(realpathSync(path)))?.[1];
        if (version === undefined && name === 'python3' && !hasAsked) {
          hasAsked = true;
          version = (await this.probe(path))?.version;
        }
        if (version !== undefined && !found.has(version)) found.set(version, path);
      }
    }
    return found;
  }
}
