import type { JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import { compact } from '../format.js';
import { useStore } from '../store.js';
import { isDark } from '../theme.js';

export interface Line {
  readonly title: string;
  /** The name of a colour in theme.css. */
  readonly colour: 'first' | 'second';
  readonly values: readonly (number | null)[];
}

interface ChartProps {
  readonly title: string;
  readonly unit: string;
  /** Epoch milliseconds. */
  readonly times: readonly number[];
  readonly lines: readonly Line[];
  format(value: number): string;
}

const HEIGHT = 170;
const LEAST_SPAN_MS = 60_000;

const clock = (time: number, length: 5 | 8): string => new Date(time).toTimeString().slice(0, length);

function optionsFor(holder: HTMLElement, lines: readonly Line[], onPoint: (at?: number) => void): uPlot.Options {
  const style = getComputedStyle(holder);
  const colour = (name: string): string => style.getPropertyValue(`--${name}`);
  const axis = { stroke: colour('faint'), font: `11px ${style.fontFamily}`, ticks: { show: false } };
  return {
    width: holder.clientWidth,
    height: HEIGHT,
    ms: 1,
    padding: [10, 22, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    scales: {
      x: { time: false, range: (_, min, max) => [Math.min(min, max - LEAST_SPAN_MS), max] },
      y: { range: (_, __, max) => [0, Math.max(4, 1.15 * (max ?? 0))] },
    },
    axes: [
      {
        ...axis,
        size: 26,
        space: 70,
        grid: { show: false },
        incrs: [15_000, 30_000, 60_000, 120_000, 300_000, 600_000],
        values: (_, times, __, ___, step) => times.map((time) => clock(time, step < 60_000 ? 8 : 5)),
      },
      { ...axis, size: 44, space: 34, grid: { stroke: colour('line'), width: 1 }, values: (_, at) => at.map(compact) },
    ],
    series: [
      {},
      ...lines.map((line) => ({
        stroke: colour(line.colour),
        fill: `${colour(line.colour)}14`,
        width: 1.75,
        points: { show: false },
      })),
    ],
  };
}

/** Its legend has the latest values, or those under the pointer, so the figures can be read without the picture. */
export function Chart({ title, unit, times, lines, format }: ChartProps): JSX.Element {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const [pointed, setPointed] = useState<number>();
  const dark = useStore(isDark);

  useLayoutEffect(() => {
    const element = holder.current as HTMLDivElement;
    const made = new uPlot(optionsFor(element, lines, setPointed), [[], ...lines.map(() => [])], element);
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [dark]);
  useLayoutEffect(() => plot.current?.setData([[...times], ...lines.map(({ values }) => [...values])]), [times, dark]);

  const at = pointed ?? times.length - 1;
  const time = pointed === undefined ? undefined : times[pointed];
  return (
    <figure class="card chart">
      <figcaption>
        <span>
          <strong>{title}</strong> <span class="faint">{time === undefined ? unit : `at ${clock(time, 8)}`}</span>
        </span>
        {lines.map(({ title, colour, values }) => (
          <span key={title} class={`legend ${colour}`}>
            {title} <b>{typeof values[at] === 'number' ? format(values[at]) : '–'}</b>
          </span>
        ))}
      </figcaption>
      <div ref={holder} role="img" aria-label={`A chart of the ${title.toLowerCase()} in the last minutes`} />
    </figure>
  );
}
