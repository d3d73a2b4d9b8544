/** The manager's REST API, under the token of whoever has signed in. */
import { QueryClient, useQuery, type UseQueryResult } from '@tanstack/react-query';

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const TOKEN_KEY = 'gridloom-token';
export const LIVE_MS = 2000;
/** By then the browser has begun to save a file. */
const DOWNLOAD_MS = 60_000;

export const queries = new QueryClient({ defaultOptions: { queries: { retry: false, gcTime: 10_000 } } });

export const storedToken = (): string | null => localStorage.getItem(TOKEN_KEY);

export function setToken(token: string | null): void {
  if (token === null) localStorage.removeItem(TOKEN_KEY);
  else localStorage.setItem(TOKEN_KEY, token);
  queries.clear();
  dispatchEvent(new StorageEvent('storage'));
}

/** Paths are relative, so that a proxy may serve the manager under a prefix. */
async function respond(method: string, path: string, token: string | null, body?: unknown): Promise<Response> {
  const headers = { authorization: `Bearer ${token ?? ''}` };
  const response = await fetch(path, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Refusal(0, 'the manager does not answer');
  });
  if (response.ok) return response;
  const { detail } = await jsonOf<{ detail?: string }>(response);
  throw new Refusal(response.status, detail ?? response.statusText);
}

async function jsonOf<Body>(response: Response): Promise<Body> {
  return (await response.json().catch(() => ({}))) as Body;
}

export async function request<Body>(method: string, path: string, token: string | null, body?: unknown): Promise<Body> {
  return jsonOf(await respond(method, path, token, body));
}

/** A plain link could not carry the token. */
export async function download(path: string, name: string): Promise<void> {
  const response = await respond('GET', `api/v1${path}`, storedToken());
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
}

export async function call<Body>(method: string, path: string, body?: unknown): Promise<Body> {
  const token = storedToken();
  try {
    return await request<Body>(method, `api/v1${path}`, token, body);
  } catch (error) {
    if (error instanceof Refusal && error.status === 401 && storedToken() === token) setToken(null);
    throw error;
  }
}

/** Builds a path in which each value stays one segment or one parameter. */
export function path(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Read again and again, but only while the page is in view. */
export function useLive<Body>(url: string, periodMs: number | false = LIVE_MS): UseQueryResult<Body> {
  return useQuery({ queryKey: [url], queryFn: () => call<Body>('GET', url), refetchInterval: periodMs });
}

export async function readAll<Item>(url: string): Promise<Item[]> {
  const items: Item[] = [];
  for (let cursor: string | null = ''; cursor !== null;) {
    const page: Page<Item> = await call(
      'GET',
      `${url}${url.includes('?') ? '&' : '?'}${path`limit=1000&cursor=${cursor}`}`,
    );
    items.push(...page.items);
    cursor = page.nextCursor;
  }
  return items;
}

export function useAll<Item>(url: string): UseQueryResult<Item[]> {
  return useQuery({ queryKey: ['all', url], queryFn: () => readAll<Item>(url), refetchInterval: LIVE_MS });
}

export interface Me {
  name: string;
  role: string;
}

/** Whether to offer an action. The manager decides whether it is done. */
export function useMay(who: 'admins' | 'submitters'): boolean {
  const { data } = useQuery({ queryKey: ['/me'], queryFn: () => call<Me>('GET', '/me'), staleTime: Infinity });
  return data?.role === 'admin' || (who === 'submitters' && data?.role === 'user');
}
