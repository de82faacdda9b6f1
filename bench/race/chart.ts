import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { median } from '../rig/statistics.js';

export interface Bar {
  readonly title: string;
  readonly isVetro: boolean;
  readonly rates: readonly number[];
}

type Panels = Record<string, readonly Bar[]>;

const WIDTH = 760;
const LEFT = 250;
const LONGEST_BAR = 430;
const ROW = 26;
/** Mid tones, with a contrast of 4 or more on both white and near black. */
const INK = '#737d87';
const VETRO = '#2f7de1';

const escaped = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

function row({ title, isVetro, rates }: Bar, y: number, most: number): string {
  const x = (rate: number): number => LEFT + Math.round((rate / most) * LONGEST_BAR);
  const [low, rate, high] = [Math.min(...rates), median(rates), Math.max(...rates)];
  return `<text x="${LEFT - 10}" y="${y + 5}" text-anchor="end">${escaped(title)}</text>
<rect x="${LEFT}" y="${y - 9}" width="${x(rate) - LEFT}" height="18" fill="${isVetro ? VETRO : INK}" opacity="${isVetro ? 0.85 : 0.45}"/>
<path d="M${x(low)} ${y - 4}v8m0 -4H${x(high)}m0 -4v8" fill="none" stroke="${INK}" stroke-width="1.5"/>
<text x="${x(high) + 8}" y="${y + 5}">${Number(rate.toPrecision(3)).toLocaleString('en')}</text>`;
}

function draw(panels: Panels): string {
  const parts: string[] = [];
  let y = 0;
  for (const [broker, bars] of Object.entries(panels).sort(([a], [b]) => b.localeCompare(a))) {
    y += ROW;
    parts.push(`<text x="${LEFT}" y="${y}" font-weight="bold">${escaped(broker)}, orders a second</text>`);
    const most = Math.max(...bars.flatMap(({ rates }) => rates));
    for (const bar of bars.toSorted((a, b) => median(b.rates) - median(a.rates))) {
      y += ROW;
      parts.push(row(bar, y - 4, most));
    }
    y += ROW / 2;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + ROW}" width="${WIDTH}" role="img" font-family="system-ui, sans-serif" font-size="14" fill="${INK}">
<title>Orders a second through Vetro and its peers</title>
<metadata><![CDATA[${JSON.stringify(panels)}]]></metadata>
${parts.join('\n')}
<text x="${LEFT}" y="${y + ROW / 2}" font-size="12">Medians, with the slowest and fastest round. Each broker has its own scale.</text>
</svg>
`;
}

/** Redraws one broker's panel. The file holds its own figures, from which the other is kept. */
export function saveChart(file: string, broker: string, bars: readonly Bar[]): void {
  const kept = existsSync(file) ? /<!\[CDATA\[(.*)\]\]>/.exec(readFileSync(file, 'utf8'))?.[1] : undefined;
  writeFileSync(file, draw({ ...JSON.parse(kept ?? '{}'), [broker]: bars }));
}
