/** How a client or an engine finds its grid. */
import { readFile } from 'node:fs/promises';
import { get as httpGet, type IncomingMessage } from 'node:http';
import { get as httpsGet } from 'node:https';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { codeOf, GridloomError, invalid, messageOf } from '@gridloom/errors';
import { clientTls, type Tls, type TlsFiles } from './tls.ts';

export interface GridLocation {
  /** A broker as HOST:PORT, or several with commas between. */
  broker?: string;
  /** The manager's URL. It is asked for the brokers if none is named. */
  manager?: string;
  /** A function is asked for each new connection, and so again when its last token has expired. */
  token?: string | (() => string | Promise<string>);
  /** The folder of a local grid, whose `connection.json` gives whatever is not named. */
  data?: string;
  /** `true` for TLS under the system's authorities, or else the files to use. An https manager implies it. */
  tls?: boolean | TlsFiles;
}

export interface Endpoint {
  addresses: string[];
  token: string;
  tls?: Tls;
  /** An engine's own. */
  instance?: string;
}

/** What `gridloom up` writes. */
export interface ConnectionFile {
  manager: string;
  join: string;
  brokers: string[];
  token: string;
  metrics: string[];
  pids: { manager: number; brokers: number[]; engines: number[]; postgres: number | null };
}

const MANAGER_TIMEOUT_MS = 5000;

function setting(given: string | undefined, variable: string): string | undefined {
  return given ?? (process.env[variable] || undefined);
}

export function dataFolder(given?: string): string {
  const named = setting(given, 'GRIDLOOM_DATA');
  if (named !== undefined) return resolve(named);
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support', 'gridloom');
  return join(setting(undefined, 'XDG_DATA_HOME') ?? join(homedir(), '.local', 'share'), 'gridloom');
}

export function connectionFilePath(folder: string): string {
  return join(folder, 'connection.json');
}

export async function readConnectionFile(folder: string): Promise<ConnectionFile | undefined> {
  const path = connectionFilePath(folder);
  try {
    const file = JSON.parse(await readFile(path, 'utf8')) as Partial<ConnectionFile>;
    if (!Array.isArray(file.brokers) || typeof file.token !== 'string') throw new Error('it lacks brokers or a token');
    return file as ConnectionFile;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw invalid(`cannot read ${path}: ${messageOf(error)}`);
  }
}

export function parseAddresses(text: string): string[] {
  return text.split(',').map((part) => {
    const address = part.trim();
    const port = Number(/^(?:\[[0-9a-f:.]+\]|[\w.-]+):(\d+)$/i.exec(address)?.[1]);
    if (!(port >= 1 && port <= 65_535)) throw invalid(`"${address}" is not HOST:PORT`);
    return address;
  });
}

/** Fills in from the environment. A place that the caller names wins over any place that the environment names. */
export function withEnvironment(given: GridLocation): GridLocation {
  const token = given.token ?? setting(undefined, 'GRIDLOOM_TOKEN');
  if ((given.broker ?? given.manager ?? given.data) !== undefined) return { ...given, token };
  return {
    tls: given.tls,
    broker: setting(undefined, 'GRIDLOOM_BROKER'),
    manager: setting(undefined, 'GRIDLOOM_MANAGER'),
    data: setting(undefined, 'GRIDLOOM_DATA'),
    token,
  };
}

async function askManager(manager: string, token: string, tls: Tls | undefined): Promise<string[]> {
  if (!/^https?:\/\//.test(manager) || !URL.canParse(manager)) {
    throw invalid(`"${manager}" is not a URL such as http://127.0.0.1:7700`);
  }
  const { origin } = new URL(manager);
  try {
    const headers = token === '' ? {} : { authorization: `Bearer ${token}` };
    const options = {
      headers,
      signal: AbortSignal.timeout(MANAGER_TIMEOUT_MS),
      ca: tls?.ca,
      servername: tls?.serverName,
    };
    const get = manager.startsWith('https:') ? httpsGet : httpGet;
    const response = await new Promise<IncomingMessage>((answered, reject) => {
      get(`${manager.replace(/\/+$/, '')}/api/v1/brokers`, options, answered).on('error', reject);
    });
    if (response.statusCode !== 200) response.resume();
    if (response.statusCode === 401) throw new GridloomError('unauthenticated', 'the token was refused');
    if (response.statusCode !== 200) throw new Error(`it answered ${String(response.statusCode)}`);
    const { items } = (await json(response)) as { items: { address: string }[] };
    if (items.length === 0) throw new Error('no broker is running');
    return items.map(({ address }) => address);
  } catch (error) {
    if (error instanceof GridloomError) throw error;
    const cause = error instanceof Error ? (error.cause ?? error) : error;
    throw new GridloomError('unreachable', `no grid reached at ${origin}: ${messageOf(cause)}`);
  }
}

/** The token of a local grid goes to that grid alone, never to some other address that was named. */
function isLocalGrid(file: ConnectionFile, { broker, manager }: GridLocation): boolean {
  const normal = (address: string): string => address.replace('localhost', '127.0.0.1').replace(/\/+$/, '');
  const own = [file.manager, file.join, ...file.brokers];
  const named = broker === undefined ? [manager ?? file.manager] : parseAddresses(broker);
  return named.every((address) => own.includes(normal(address)));
}

/** `via` picks the addresses from a local grid's file. */
export async function locate(
  given: GridLocation,
  via = (file: ConnectionFile): string[] => file.brokers,
): Promise<Endpoint> {
  const location = withEnvironment(given);
  const { broker, manager } = location;
  const named = broker !== undefined || manager !== undefined;
  const brokers = broker === undefined ? undefined : parseAddresses(broker);
  const folder = dataFolder(location.data);
  const file = named && location.token !== undefined ? undefined : await readConnectionFile(folder);
  if (!named && !file) {
    throw new GridloomError('unreachable', `no grid is running in ${folder}; start one with "gridloom up"`);
  }

  // With no token the call is made all the same, so that a grid that is not there is reported as such.
  const source = location.token ?? (file && isLocalGrid(file, location) ? file.token : '');
  const token: unknown = typeof source === 'string' ? source : await source();
  if (typeof token !== 'string') throw invalid('the function that was given as the token must give a string');
  if (!/^[\x21-\x7e]*$/.test(token)) throw invalid('the token holds a space or a character that no token has');
  const tls = clientTls(location.tls ?? (manager?.startsWith('https:') ? true : undefined));
  if (brokers) return { addresses: brokers, token, tls };
  if (manager !== undefined) return { addresses: await askManager(manager, token, tls), token, tls };
  if (location.tls) throw invalid(`the grid in ${folder} is on loopback and has no TLS; name a broker or a manager`);
  return { addresses: via(file as ConnectionFile), token };
}
