import { parse, stringify } from 'yaml';
import { z } from 'zod';
import { firstLine, invalid, messageOf } from '@gridloom/errors';
import { decodeText, readDocument } from '@gridloom/formats';
import { AdminServiceService as Admin, DEFAULT_POOL, type Pool, type User } from '@gridloom/proto';
import { poolView } from '@gridloom/views';
import { readInput } from '../files.ts';
import { connectBriefly } from '../grid.ts';
import type { DataOptions, PoolSetOptions, SchemeOptions } from '../options.ts';
import { splitPair } from '../properties.ts';
import { print, printJson, printList, write } from '../terminal/output.ts';

type Patch = Record<string, unknown>;

async function printPool(pool: Pool | undefined, { json }: DataOptions): Promise<void> {
  const view = poolView(pool as Pool);
  await (json ? printJson(view) : write(stringify(view)));
}

export async function listPools(options: DataOptions): Promise<void> {
  const { pools } = await (await connectBriefly(options)).call(Admin.listPools, {});
  const text = (key: string) => (pool: Patch) => pool[key] as string | null;
  const columns = { NAME: text('name'), POLICY: text('policy'), TIERS: text('tiers'), SCHEDULER: text('scheduler') };
  await printList([pools.map(poolView)], options, columns, 'a pool comes with its first engine or session');
}

export async function getPool(name: string | undefined, options: DataOptions): Promise<void> {
  const { pool } = await (await connectBriefly(options)).call(Admin.getPool, { name: name ?? DEFAULT_POOL });
  await printPool(pool, options);
}

function parseValue(key: string, text: string): unknown {
  // A tier list is text, whatever YAML would make of its stars and commas.
  if (text === '' || (key === 'tiers' && text !== 'null')) return text;
  try {
    return parse(text, { logLevel: 'error' });
  } catch (error) {
    throw invalid(`${key}: ${firstLine(messageOf(error))}`);
  }
}

function withPair(patch: unknown, [step, ...rest]: string[], value: unknown): unknown {
  if (step === undefined) return value;
  const mapping = typeof patch === 'object' && patch !== null ? (patch as Patch) : {};
  return { ...mapping, [step]: withPair(mapping[step], rest, value) };
}

export async function setPool(first: string | undefined, more: string[], options: PoolSetOptions): Promise<void> {
  const named = first !== undefined && !first.includes('=');
  const pairs = named || first === undefined ? more : [first, ...more];
  if (pairs.length === 0 && options.file === undefined) throw invalid('give some KEY=VALUE, or --file');

  let patch: unknown = {};
  if (options.file !== undefined) {
    const { name, bytes } = await readInput(options.file);
    patch = readDocument(decodeText(bytes, name), name, z.record(z.string(), z.unknown()));
  }
  for (const [key, text] of pairs.map(splitPair)) patch = withPair(patch, key.split('.'), parseValue(key, text));

  const request = { name: named ? first : DEFAULT_POOL, patch: patch as Patch };
  await printPool((await (await connectBriefly(options)).call(Admin.updatePool, request)).pool, options);
}

export async function scheme(value: string | undefined, options: SchemeOptions): Promise<void> {
  if (options.lock && options.unlock) throw invalid('give --lock or --unlock, not both');
  const name = options.user ?? '';
  const schemeLocked = options.lock ?? (options.unlock ? false : undefined);
  const connection = await connectBriefly(options);
  const changes = value !== undefined || schemeLocked !== undefined;
  const response = await (changes
    ? connection.call(Admin.updateUser, { name, scheme: value, schemeLocked })
    : connection.call(Admin.getUser, { name }));
  const user = response.user as User;
  await (options.json ? printJson(user) : print(`${user.scheme}${user.schemeLocked ? ' (locked)' : ''}`));
}
