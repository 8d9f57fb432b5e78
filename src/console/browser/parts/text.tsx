import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { linkTo } from '../address.js';
import { exactTime, fromNow, visible } from '../format.js';
import { Store, useStore } from '../store.js';

export type Tone = 'good' | 'bad' | 'warn' | 'busy' | 'plain';

const now = new Store(Date.now());
setInterval(() => now.set(Date.now()), 1000);

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

const None = (): JSX.Element => <span class="faint">–</span>;

/** Text that a sender or a handler wrote. Nothing in it can hide, or turn round the text beside it. */
export function Verbatim({ text, mono }: { text: string | null | undefined; mono?: boolean }): JSX.Element {
  return text ? <bdi class={mono ? 'mono' : undefined}>{visible(text)}</bdi> : <None />;
}

export function CommandLink({ id, tenant }: { id: string | null; tenant?: string | null }): JSX.Element {
  if (!id) return <None />;
  return (
    <a href={linkTo('commands', { id, tenant: tenant ?? undefined })}>
      <Verbatim text={id} mono />
    </a>
  );
}

/** How long ago it was, or how soon it is. `exact` adds the time itself, which is otherwise shown on hovering. */
export function Time({ at, exact }: { at: string | null | undefined; exact?: boolean }): JSX.Element {
  useStore(now);
  if (!at) return <None />;
  const time = Date.parse(at);
  if (Number.isNaN(time)) return <Verbatim text={at} />;
  const relative = fromNow(time, Date.now());
  return (
    <time dateTime={at} title={exactTime(at)}>
      {relative}
      {exact && <small>{exactTime(at)}</small>}
    </time>
  );
}

/** A stack or some JSON. */
export function Listing({ text, label }: { text: string; label: string }): JSX.Element {
  const [said, say] = useState('Copy');
  const copy = async (): Promise<void> => {
    say(
      await navigator.clipboard.writeText(text).then(
        () => 'Copied',
        () => 'Not allowed',
      ),
    );
    setTimeout(say, 1500, 'Copy');
  };
  return (
    <figure class="listing">
      <figcaption>
        {label}
        {isSecureContext && (
          <button type="button" class="quiet small" onClick={copy} aria-live="polite">
            {said}
          </button>
        )}
      </figcaption>
      <pre>{visible(text)}</pre>
    </figure>
  );
}

export function Json({ value, label }: { value: unknown; label: string }): JSX.Element {
  return <Listing label={label} text={JSON.stringify(value, null, 2)} />;
}

/** Leaves out each fact that has no value. */
export function Facts({ of }: { of: Readonly<Record<string, ComponentChildren>> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of)
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{typeof value === 'string' ? <Verbatim text={value} /> : value}</dd>
          </div>
        ))}
    </dl>
  );
}
