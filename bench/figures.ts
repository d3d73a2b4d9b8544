export interface Figure {
  name: string;
  unit: string;
  /** One for each run. */
  values: number[];
}

export interface Check {
  name: string;
  value: number;
  /** The bound that it must meet. */
  atLeast?: number;
  atMost?: number;
}

export interface Findings {
  figures: Figure[];
  checks: Check[];
  /** What could not be measured, and why. */
  skipped?: string[];
}

export interface Benchmark {
  name: string;
  description: string;
  run(): Promise<Findings>;
}

export function median(values: number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

export function percentile(values: number[], percent: number): number {
  return [...values].sort((a, b) => a - b)[Math.ceil((values.length * percent) / 100) - 1] ?? NaN;
}

export const numbers = (length: number, from = 0): number[] => Array.from({ length }, (_, at) => from + at);

export async function timeMs(act: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now();
  await act();
  return performance.now() - startedMs;
}

export function isMet({ value, atLeast = -Infinity, atMost = Infinity }: Check): boolean {
  return value >= atLeast && value <= atMost;
}

function shown(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function describe({ figures, checks, skipped = [] }: Findings): string {
  const lines = [
    ...figures.map(({ name, unit, values }) => {
      const spread =
        values.length > 1
          ? `  (${shown(Math.min(...values))} to ${shown(Math.max(...values))}, ${values.length} runs)`
          : '';
      return [name, `${shown(median(values))} ${unit}${spread}`];
    }),
    ...checks.map((check) => {
      const bound =
        check.atLeast === undefined ? `at most ${shown(check.atMost ?? NaN)}` : `at least ${shown(check.atLeast)}`;
      return [check.name, `${shown(check.value)}  (${bound}: ${isMet(check) ? 'met' : 'NOT MET'})`];
    }),
    ...skipped.map((why) => ['skipped', why]),
  ];
  return lines.map(([name = '', text = '']) => `  ${name.padEnd(48)}${text}`).join('\n');
}
