import { FAMILIES, type Family } from './families.js';
import { BOUNDS_MS, type Histogram } from './histogram.js';

export const EXPOSITION_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export type Labels = Readonly<Record<string, string>>;

function quoted(value: string): string {
  return `"${value.toWellFormed().replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`;
}

/** One answer to a scrape, in Prometheus's text format. It is ours because the counters are: see `Histogram`. */
export class Exposition {
  private readonly lines = new Map<Family, string[]>();

  add(family: Family, labels: Labels, value: number, suffix = ''): void {
    if (!Number.isFinite(value)) return;
    const pairs = Object.entries(labels).flatMap(([name, text]) => (text === '' ? [] : `${name}=${quoted(text)}`));
    const lines = this.lines.get(family) ?? [];
    lines.push(`vetro_${family}${suffix}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`);
    this.lines.set(family, lines);
  }

  addHistogram(family: Family, labels: Labels, { counts, sumMs }: Histogram): void {
    let count = 0;
    for (const [at, inBucket] of counts.entries()) {
      const boundMs = BOUNDS_MS[at];
      count += inBucket;
      this.add(family, { ...labels, le: boundMs === undefined ? '+Inf' : String(boundMs / 1000) }, count, '_bucket');
    }
    this.add(family, labels, sumMs / 1000, '_sum');
    this.add(family, labels, count, '_count');
  }

  toString(): string {
    const families = [...this.lines].map(([family, lines]) => {
      const [type, help] = FAMILIES[family];
      return `# HELP vetro_${family} ${help}\n# TYPE vetro_${family} ${type}\n${lines.join('')}`;
    });
    return families.join('');
  }
}
