import type { ComponentChildren, JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { visible } from '../format.js';
import { useService } from '../service.js';
import type { Asked } from '../use-call.js';
import { Icon } from './icon.js';

interface Headed {
  readonly title: string;
  readonly about?: ComponentChildren;
  readonly actions?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Page(props: Headed & { back?: { to: string; title: string } }): JSX.Element {
  const { about, actions, back, children } = props;
  const title = visible(props.title);
  const { namespace } = useService();
  useEffect(() => {
    document.title = `${title} · ${namespace} · Behest`;
  }, [title, namespace]);
  return (
    <>
      <div class="heading page-heading">
        <div>
          {back && (
            <a class="back" href={back.to}>
              <Icon name="back" />
              {back.title}
            </a>
          )}
          <h1 tabIndex={-1}>{title}</h1>
          {about && <p>{about}</p>}
        </div>
        {actions && <div class="actions">{actions}</div>}
      </div>
      {children}
    </>
  );
}

export function Section({ title, about, actions, children }: Headed): JSX.Element {
  return (
    <section aria-label={title}>
      <div class="heading">
        <div>
          <h2>{title}</h2>
          {about && <p>{about}</p>}
        </div>
        {actions && <div class="actions">{actions}</div>}
      </div>
      {children}
    </section>
  );
}

export function Refresh({ of }: { of: Asked<unknown> }): JSX.Element {
  return (
    <button type="button" onClick={of.again}>
      <Icon name="refresh" />
      Refresh
    </button>
  );
}
