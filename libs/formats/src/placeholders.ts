/** What an engine fills into a command that has `substitute`. Only `%{` starts one, so other percent signs are plain. */
export type PlaceholderName = 'host' | 'slot' | 'rank' | 'session' | 'task' | 'retries';

const PLACEHOLDER = /%\{(%|\w+)(?::([^}]*))?\}/g;

export const placeholder = (name: PlaceholderName): string => `%{${name}}`;
/** A path that is mapped for the engine's zone. */
export const mappedPath = (path: string): string =>
  `%{path:${path.replace(/[%}]/g, (sign) => (sign === '%' ? '%25' : '%7D'))}}`;
/** Text that is to stay as it is. */
export const literal = (text: string): string => text.replaceAll('%{', '%{%}{');

export function fillIn(
  text: string,
  values: Record<PlaceholderName, string | number>,
  mapPath: (path: string) => string,
): string {
  return text.replace(PLACEHOLDER, (whole, name: string, path = '') => {
    if (name === 'path') return mapPath(String(path).replace(/%25|%7D/g, decodeURIComponent));
    if (name === '%') return '%';
    return Object.hasOwn(values, name) ? String(values[name as PlaceholderName]) : whole;
  });
}
