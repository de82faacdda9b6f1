import { useState } from 'preact/hooks';
import { clockTime } from './format.js';

interface TrendProps {
  readonly label: 'Backlog' | 'Rate' | 'Latency';
  /** Null where there is none to show. */
  readonly now: number | null;
  readonly points: readonly (number | null)[];
  readonly from: number;
  readonly stepMs: number;
  /** The value at the top of the chart, unless a point is higher. */
  readonly top?: number;
  format(value: number): string;
}

const HEIGHT = 30;

/** A figure over its recent past. Pointing at the chart shows the figure of that moment. */
export function Trend({ label, now, points, from, stepMs, top = 0, format }: TrendProps) {
  const [pointed, setPointed] = useState<number>();
  const known = points.flatMap((value, step) => (value === null ? [] : [{ step, value }]));
  const peak = Math.max(0, ...known.map(({ value }) => value));
  const width = points.length - 1;
  const at = ({ step, value }: { step: number; value: number }): string =>
    `${step},${(HEIGHT - (value / (Math.max(peak, top) || 1)) * (HEIGHT - 3)).toFixed(1)}`;
  const line = known.map(at).join('L');
  const [first, last] = [known[0], known.at(-1)];
  const nearest = (step: number) => known.toSorted((a, b) => Math.abs(a.step - step) - Math.abs(b.step - step))[0];
  const chosen = pointed === undefined ? undefined : nearest(pointed);
  const shown = chosen?.value ?? now;
  const remark = chosen
    ? clockTime(from + chosen.step * stepMs)
    : peak > 0 && `peak ${format(Math.max(peak, now ?? 0))}`;
  return (
    <dl>
      <dt>{label}</dt>
      <dd class={`trend ${label.toLowerCase()}`}>
        <div class="row apart">
          <span class="figure">{shown === null ? '–' : format(shown)}</span>
          <span class="peak soft small">{remark}</span>
        </div>
        <svg
          viewBox={`0 0 ${width} ${HEIGHT}`}
          preserveAspectRatio="none"
          aria-hidden="true"
          onPointerMove={({ clientX, currentTarget }) => {
            const box = currentTarget.getBoundingClientRect();
            setPointed(((clientX - box.left) / box.width) * width);
          }}
          onPointerLeave={() => setPointed(undefined)}
        >
          {first && last && peak > 0 && (
            <>
              <path class="area" d={`M${first.step},${HEIGHT}L${line}V${HEIGHT}Z`} />
              <path class="line" d={`M${line}`} />
              <path class="dot" d={`M${at(chosen ?? last)}h0`} />
            </>
          )}
        </svg>
      </dd>
    </dl>
  );
}
