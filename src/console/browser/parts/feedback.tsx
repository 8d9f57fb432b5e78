// How a view says that it is working, has failed or has nothing to show.
import type { ComponentChildren, JSX } from 'preact';
import type { WorkProgress } from '../../api.js';
import { sentence, visible, whole } from '../format.js';
import type { Asked } from '../use-call.js';
import { Icon, type IconName } from './icon.js';
import type { Tone } from './text.js';

export const TONE_ICONS: Readonly<Record<Tone, IconName>> = {
  good: 'good',
  bad: 'bad',
  warn: 'warning',
  busy: 'clock',
  plain: 'info',
};

interface NoticeProps {
  readonly tone: Tone;
  readonly title?: string;
  readonly action?: ComponentChildren;
  readonly children?: ComponentChildren;
}

export function Notice({ tone, title, action, children }: NoticeProps): JSX.Element {
  return (
    <div class={`notice ${tone}`}>
      <Icon name={TONE_ICONS[tone]} />
      <div>
        {title && <strong>{title}</strong>}
        {children}
      </div>
      {action}
    </div>
  );
}

export function Problems({ of = [] }: { of: readonly string[] | undefined }): JSX.Element | null {
  if (of.length === 0) return null;
  return (
    <Notice tone="warn" title="This may not be the whole picture">
      {of.map((problem) => (
        <p key={problem}>{visible(sentence(problem))}</p>
      ))}
    </Notice>
  );
}

function Again({ of, label }: { of: Asked<unknown>; label: string }): JSX.Element {
  return (
    <button type="button" class="small" onClick={of.again}>
      {label}
    </button>
  );
}

export function Failure({ of }: { of: Asked<unknown> }): JSX.Element | null {
  if (!of.error) return null;
  return (
    <div role="alert">
      <Notice tone="bad" action={<Again of={of} label="Try again" />}>
        {visible(sentence(of.error))}
      </Notice>
    </div>
  );
}

export function ProgressBar({ of, usual }: { of: WorkProgress | undefined; usual: string }): JSX.Element {
  const work = of ? of.work.replace(/^./, (first) => first.toUpperCase()) : usual;
  const isKnown = of !== undefined && of.total > 0;
  return (
    <div class="progress">
      <span>{work}…</span>
      {isKnown && (
        <span class="faint">
          {whole(of.done)} of {whole(of.total)}
        </span>
      )}
      {isKnown ? <progress aria-label={work} value={of.done} max={of.total} /> : <progress aria-label={work} />}
    </div>
  );
}

/** For a query that can take long: its progress with a way to stop it, or how it ended if that was early. */
export function SearchState({ of }: { of: Asked<unknown> }): JSX.Element | null {
  if (of.phase === 'running') {
    return (
      <div class="searching">
        <ProgressBar of={of.progress} usual="Searching" />
        <button type="button" class="small" onClick={of.stop}>
          Stop
        </button>
      </div>
    );
  }
  if (of.phase !== 'stopped') return <Failure of={of} />;
  return (
    <div role="status">
      <Notice tone="plain" action={<Again of={of} label="Search again" />}>
        The search was stopped, so there may be more than is shown.
      </Notice>
    </div>
  );
}

/** For a quick query. It holds the place of the first answer. */
export function LoadState({ of }: { of: Asked<unknown> }): JSX.Element | null {
  if (of.error) return <Failure of={of} />;
  return of.data === undefined ? (
    <p class="card loading" role="status">
      Loading…
    </p>
  ) : null;
}

export function Empty(props: { icon: IconName; title: string; children?: ComponentChildren }): JSX.Element {
  return (
    <div class="card empty" role="status">
      <Icon name={props.icon} />
      <strong>{props.title}</strong>
      <p>{props.children}</p>
    </div>
  );
}
