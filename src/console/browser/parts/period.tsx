import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';

const HOUR_MS = 3_600_000;
const PERIODS = new Map([
  ['1h', { title: 'Last hour', ms: HOUR_MS }],
  ['24h', { title: 'Last 24 hours', ms: 24 * HOUR_MS }],
  ['7d', { title: 'Last 7 days', ms: 7 * 24 * HOUR_MS }],
]);

/** The start of the period that an address names. It stays put while the view is open. */
export function useSince(period: string | undefined): string | undefined {
  return useMemo(() => {
    const ms = PERIODS.get(period ?? '')?.ms;
    return ms === undefined ? undefined : new Date(Date.now() - ms).toISOString();
  }, [period]);
}

export function PeriodSelect(props: { period: string | undefined; onChange(period: string): void }): JSX.Element {
  return (
    <select
      aria-label="Period"
      value={PERIODS.has(props.period ?? '') ? props.period : ''}
      onChange={({ currentTarget }) => props.onChange(currentTarget.value)}
    >
      <option value="">Any time</option>
      {[...PERIODS].map(([name, { title }]) => (
        <option key={name} value={name}>
          {title}
        </option>
      ))}
    </select>
  );
}
