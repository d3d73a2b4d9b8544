import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe } from '@jest/globals';
import { isInstalled, scratch } from '@gridloom/harness';

/** Writes a file into a folder of its own, and returns its path. */
export function fileWith(name, content) {
  const path = join(scratch(), name);
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
  return path;
}

export const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);
export const range = (length) => Array.from({ length }, (_, i) => i);

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** A file in which tasks note their own runs, so that no count rests on the broker's word. */
export class Ledger {
  path = join(scratch(), 'ledger');

  get lines() {
    return existsSync(this.path) ? readFileSync(this.path, 'utf8').split('\n').slice(0, -1) : [];
  }
}

/** A file that tasks wait for, so that a test decides when they end. */
export class Gate {
  path = join(scratch(), 'gate');
  /** For a command. */
  wait = `until [ -e ${this.path} ]; do sleep 0.05; done`;

  open() {
    appendFileSync(this.path, '');
  }
}

/** `describe`, for tests that need a program which Node does not bring. */
export function describeWith(program) {
  if (isInstalled(program)) return describe;
  if (process.env.GRIDLOOM_TEST_NO_SKIPS) throw new Error(`${program} is not installed, and no test may be skipped`);
  process.stderr.write(`${program} is not installed, so the tests that need it are skipped\n`);
  return describe.skip;
}

/** The value of one series, summed over the given metrics endpoints. */
export async function metric(urls, series) {
  const texts = await Promise.all([urls].flat().map(async (url) => (await fetch(url)).text()));
  const lines = texts
    .join('')
    .split('\n')
    .filter((line) => line.startsWith(`${series} `));
  return lines.reduce((sum, line) => sum + Number(line.slice(series.length)), 0);
}
