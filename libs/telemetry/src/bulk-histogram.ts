import type { Metric, Registry } from 'prom-client';

interface Series {
  counts: number[];
  sum: number;
}

/** A histogram by pool, for what happens to every task. prom-client's own hashes the labels at each observation. */
export class BulkHistogram {
  readonly type = 'histogram';
  readonly aggregator = 'sum';
  private readonly pools = new Map<string, Series>();

  constructor(
    registry: Registry,
    readonly name: string,
    readonly help: string,
    private readonly buckets: number[],
  ) {
    registry.registerMetric(this as unknown as Metric);
  }

  observerFor(pool: string): (value: number) => void {
    const { buckets } = this;
    const series = this.pools.get(pool) ?? { counts: new Array<number>(buckets.length + 1).fill(0), sum: 0 };
    this.pools.set(pool, series);
    return (value) => {
      let at = 0;
      while (at < buckets.length && value > (buckets[at] as number)) at++;
      (series.counts[at] as number)++;
      series.sum += value;
    };
  }

  /** What the registry asks for at a scrape. */
  get(): object {
    const { name, help, type, aggregator } = this;
    const values = [...this.pools].flatMap(([pool, { counts, sum }]) => {
      let total = 0;
      const buckets = counts.map((count, at) => ({
        metricName: `${name}_bucket`,
        labels: { le: this.buckets[at] ?? '+Inf', pool },
        value: (total += count),
      }));
      return [
        ...buckets,
        { metricName: `${name}_sum`, labels: { pool }, value: sum },
        { metricName: `${name}_count`, labels: { pool }, value: total },
      ];
    });
    return { name, help, type, aggregator, values };
  }
}
