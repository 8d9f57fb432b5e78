import type { JSX } from 'preact';

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5Z';

/** Strokes on a square of 16. */
const PATHS = {
  pulse: 'M1.5 8.5h3l2-5.5 3 10 2-4.5h3',
  warning: 'M8 2.25 14.25 13.25H1.75ZM8 6.5v2.75m0 2v.01',
  clock: `${RING}M8 4.75V8l2.25 1.5`,
  search: 'M7 2.25a4.75 4.75 0 1 0 0 9.5 4.75 4.75 0 0 0 0-9.5ZM10.5 10.5 14 14',
  feed: 'M3 2.5A10.5 10.5 0 0 1 13.5 13M3 7a6 6 0 0 1 6 6M3.5 12.5v.01',
  good: `${RING}M5.5 8.25l1.75 1.75 3.25-3.75`,
  bad: `${RING}M6 6l4 4m0-4-4 4`,
  info: `${RING}M8 7.5V11M8 5v.01`,
  back: 'M9.5 3.5 5 8l4.5 4.5',
  refresh: 'M13.25 8a5.25 5.25 0 1 1-1.75-3.9L13 5.5m0-3.25V5.5H9.75',
  sun: 'M8 5.25a2.75 2.75 0 1 0 0 5.5 2.75 2.75 0 0 0 0-5.5ZM8 1.5v1m0 11v1M1.5 8h1m11 0h1M3.4 3.4l.7.7m7.8 7.8.7.7m0-9.2-.7.7m-7.8 7.8-.7.7',
  moon: 'M13.5 9.5a5.75 5.75 0 1 1-7-7 5 5 0 0 0 7 7Z',
  command: 'm3.5 4.5 3.5 3.5-3.5 3.5m5.5 0h3.5',
  event: 'M9 1.75 3.25 9H7.5L7 14.25 12.75 7H8.5Z',
  arrived: 'M8 2.5V10M5 7.25l3 3 3-3M3 13.25h10',
  reply: 'M6 3.5 2.5 7 6 10.5M2.5 7h7a4 4 0 0 1 4 4v1.5',
} as const;

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
