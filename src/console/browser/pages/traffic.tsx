// The live charts. The console stores nothing, so their history is what this tab has seen.
import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Sample } from '../../api.js';
import { whole } from '../format.js';
import { Chart } from '../parts/chart.js';
import { Store, useStore } from '../store.js';
import { useQuery } from '../use-call.js';

interface Point extends Omit<Sample, 'time'> {
  readonly time: number;
}

const EVERY_MS = 2000;
const SHOWN_MS = 300_000;
/** Workers commit in bursts, so a rate over less time than this would jump about. */
const RATE_OVER_MS = 5000;

const history = new Store<readonly Point[]>([]);

function remember(samples: readonly Sample[] = []): void {
  const known = history.value;
  const fresh = samples
    .map((sample) => ({ ...sample, time: Date.parse(sample.time) }))
    // A sample of the past only fills a gap.
    .filter(({ time, lag }) => !known.some((point) => Math.abs(point.time - time) < (lag === null ? 2 * EVERY_MS : 1)));
  const all = [...known, ...fresh].sort((one, other) => one.time - other.time);
  history.set(all.filter(({ time }) => time >= (all.at(-1)?.time ?? 0) - SHOWN_MS));
}

function ratesOf(points: readonly Point[], count: 'received' | 'handled'): (number | null)[] {
  return points.map((point, at) => {
    const earlier = points.slice(0, at).filter((one) => one[count] !== null);
    const from = earlier.findLast(({ time }) => time <= point.time - RATE_OVER_MS);
    const now = point[count];
    return from && now !== null ? Math.max(0, (1000 * (now - (from[count] ?? 0))) / (point.time - from.time)) : null;
  });
}

const rateText = (rate: number): string => whole(Number(rate.toFixed(rate < 100 ? 1 : 0)));

/** It is part of the frame, so the charts have no gaps for the time spent on other pages. */
export function Sampler(): null {
  const latest = useQuery('samples', {}, EVERY_MS).data;
  useEffect(() => remember(latest), [latest]);
  return null;
}

export function Traffic(): JSX.Element {
  const past = useQuery('samples', { past_ms: SHOWN_MS }).data;
  useEffect(() => remember(past), [past]);
  const points = useStore(history);
  const watched = points.slice(
    Math.max(
      0,
      points.findIndex(({ lag }) => lag !== null),
    ),
  );
  return (
    <div class="pair">
      <Chart
        title="Rate"
        unit="commands a second"
        format={rateText}
        times={points.map(({ time }) => time)}
        lines={[
          { title: 'Received', colour: 'first', values: ratesOf(points, 'received') },
          { title: 'Handled', colour: 'second', values: ratesOf(points, 'handled') },
        ]}
      />
      <Chart
        title="Lag"
        unit="commands not yet handled"
        format={whole}
        times={watched.map(({ time }) => time)}
        lines={[{ title: 'Waiting', colour: 'first', values: watched.map(({ lag }) => lag) }]}
      />
    </div>
  );
}
