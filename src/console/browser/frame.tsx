// What surrounds every page: the navigation, the servers' states and the dialog.
import type { JSX } from 'preact';
import { useEffect, useErrorBoundary } from 'preact/hooks';
import { address, linkTo, type Params } from './address.js';
import { sentence } from './format.js';
import { Commands } from './pages/commands.js';
import { DeadLetter } from './pages/dead-letter.js';
import { FailureGroup } from './pages/failure-group.js';
import { Failures } from './pages/failures.js';
import { Overview } from './pages/overview.js';
import { Parked } from './pages/parked.js';
import { ParkedCommands } from './pages/parked-commands.js';
import { Subscriptions } from './pages/subscriptions.js';
import { Sampler } from './pages/traffic.js';
import { ChangeDialog } from './parts/change-dialog.js';
import { Empty, Notice } from './parts/feedback.js';
import { Icon, type IconName } from './parts/icon.js';
import { Page } from './parts/page.js';
import { Badge } from './parts/text.js';
import { useService } from './service.js';
import { useStore } from './store.js';
import { isDark, switchTheme } from './theme.js';

type View = (props: { params: Params }) => JSX.Element;

const VIEWS = new Map<string, View>([
  ['', Overview],
  ['failures', Failures],
  ['failures/group', FailureGroup],
  ['failures/letter', DeadLetter],
  ['parked', Parked],
  ['parked/commands', ParkedCommands],
  ['commands', Commands],
  ['subscriptions', Subscriptions],
]);

const SECTIONS: readonly (readonly [page: string, title: string, icon: IconName])[] = [
  ['', 'Overview', 'pulse'],
  ['failures', 'Failures', 'warning'],
  ['parked', 'Parked', 'clock'],
  ['commands', 'Commands', 'search'],
  ['subscriptions', 'Subscriptions', 'feed'],
];

const SERVER_STATES = { up: 'up', away: 'away', memory: 'in memory' } as const;

const focusHeading = (): void => document.querySelector('h1')?.focus({ preventScroll: true });

function searchOnSlash(event: KeyboardEvent): void {
  const isBusy = (event.target as Element).closest('input, select') || document.querySelector('dialog[open]');
  if (event.key !== '/' || event.ctrlKey || event.metaKey || event.altKey || isBusy) return;
  event.preventDefault();
  if (address.value.page === 'commands') document.querySelector<HTMLElement>('main input')?.focus();
  else location.hash = linkTo('commands');
}

function NoSuchPage(): JSX.Element {
  return (
    <Page title="No such page">
      <Empty icon="search" title="This address leads nowhere">
        It may have been cut short. <a href={linkTo('')}>Go to the overview</a>.
      </Empty>
    </Page>
  );
}

/** A view that cannot be drawn says so, and leaves the others working. */
function CurrentView({ page, params }: { page: string; params: Params }): JSX.Element {
  const [error] = useErrorBoundary();
  const Shown = VIEWS.get(page) ?? NoSuchPage;
  if (!error) return <Shown params={params} />;
  return (
    <Page title="This page cannot be shown">
      <Notice tone="bad">{String(error)}</Notice>
    </Page>
  );
}

function Sidebar({ page }: { page: string }): JSX.Element {
  const { namespace, read_only, servers = [] } = useService();
  const dark = useStore(isDark);
  return (
    <header class="sidebar">
      <div class="brand">
        <img src="icon.svg" alt="Behest" width="26" height="26" />
        <strong title={namespace}>{namespace}</strong>
      </div>
      <nav aria-label="Pages">
        {SECTIONS.map(([section, title, icon]) => (
          <a key={section} href={linkTo(section)} aria-current={page.split('/')[0] === section ? 'page' : undefined}>
            <Icon name={icon} />
            {title}
          </a>
        ))}
      </nav>
      <ul class="servers" aria-label="Servers">
        {servers.map(({ name, state }) => (
          <li key={name} class={state}>
            {name} <span>{SERVER_STATES[state]}</span>
          </li>
        ))}
      </ul>
      <div class="preferences">
        {read_only && <Badge tone="plain">Read-only</Badge>}
        <button type="button" class="quiet" onClick={switchTheme}>
          <Icon name={dark ? 'sun' : 'moon'} />
          <span>{dark ? 'Light theme' : 'Dark theme'}</span>
        </button>
      </div>
    </header>
  );
}

export function Frame({ unreachable }: { unreachable: string | undefined }): JSX.Element {
  const { page, params } = useStore(address);
  const { servers = [] } = useService();
  useEffect(() => {
    // A screen reader learns of the new view from its heading, unless the view has put the focus in a field.
    const onMove = (): void =>
      void setTimeout(() => {
        scrollTo(0, 0);
        if (!document.activeElement?.matches('main input')) focusHeading();
      });
    addEventListener('hashchange', onMove);
    addEventListener('keydown', searchOnSlash);
    return () => {
      removeEventListener('hashchange', onMove);
      removeEventListener('keydown', searchOnSlash);
    };
  }, []);

  return (
    <div class="frame">
      <button type="button" class="skip" onClick={focusHeading}>
        Skip to the content
      </button>
      <Sidebar page={page} />
      <main>
        <div class="outages" role="alert">
          {unreachable && (
            <Notice tone="bad" title="What you see may be out of date">
              {sentence(unreachable)}
            </Notice>
          )}
          {servers
            .filter(({ state }) => state === 'away')
            .map(({ name, problem }) => (
              <Notice key={name} tone="bad" title={`${name} is away`}>
                {problem && sentence(problem)} What does not need {name} still works.
              </Notice>
            ))}
        </div>
        <CurrentView key={page} page={page} params={params} />
      </main>
      <ChangeDialog />
      <Sampler />
    </div>
  );
}
