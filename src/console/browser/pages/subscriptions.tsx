import type { JSX } from 'preact';
import type { SubscriptionStatus } from '../../../sourcing/subscriptions/controls.js';
import { type Params, refine } from '../address.js';
import { whole } from '../format.js';
import { ChangeButton } from '../parts/change.js';
import { Empty, LoadState } from '../parts/feedback.js';
import { Page } from '../parts/page.js';
import { Table } from '../parts/table.js';
import { Badge, Listing, Verbatim } from '../parts/text.js';
import { useService } from '../service.js';
import { useQuery } from '../use-call.js';

const EVERY_MS = 2000;

/** What needs attention comes first. */
const STATES = {
  stopped: { rank: 0, tone: 'bad', word: 'Stopped' },
  paused: { rank: 1, tone: 'warn', word: 'Paused' },
  running: { rank: 2, tone: 'good', word: 'Running' },
} as const;

function Control({ of: { name, state } }: { of: SubscriptionStatus }): JSX.Element {
  const change = { input: { name }, subject: name };
  return state === 'running' ? (
    <ChangeButton label="Pause" change={{ ...change, name: 'pauseSubscription' }} />
  ) : (
    <ChangeButton label="Resume" change={{ ...change, name: 'resumeSubscription' }} />
  );
}

export function Subscriptions({ params: { filter = '' } }: { params: Params }): JSX.Element {
  const { has_events, has_tenants } = useService();
  const found = useQuery('subscriptions', {}, EVERY_MS);
  const rows = (found.data ?? [])
    .filter(({ name, tenant = '' }) => `${name} ${tenant}`.toLowerCase().includes(filter.toLowerCase()))
    .sort((one, other) => STATES[one.state].rank - STATES[other.state].rank);
  const search = (has_tenants || filter) && (
    <input
      type="search"
      aria-label="Filter by name or tenant"
      placeholder="Filter by name or tenant"
      value={filter}
      onInput={({ currentTarget }) => refine({ filter: currentTarget.value })}
    />
  );
  return (
    <Page title="Subscriptions" about="What follows the service's events, and how far behind it is." actions={search}>
      <LoadState of={found} />
      {rows.length > 0 && (
        <Table
          label="Subscriptions"
          rows={rows}
          keyOf={({ name, tenant }) => JSON.stringify([name, tenant])}
          columns={[
            {
              title: 'Subscription',
              kind: 'main',
              cell: ({ name, error }) => (
                <>
                  <strong>{name}</strong>
                  {error && <Listing label="Why it has stopped" text={error} />}
                </>
              ),
            },
            has_tenants && { title: 'Tenant', kind: 'text', cell: ({ tenant }) => <Verbatim text={tenant} /> },
            { title: 'State', cell: ({ state }) => <Badge tone={STATES[state].tone}>{STATES[state].word}</Badge> },
            { title: 'Position', kind: 'number', cell: ({ position }) => whole(position) },
            { title: 'Lag', kind: 'number', cell: ({ lag }) => (lag > 0 ? <strong>{whole(lag)}</strong> : 0) },
            { title: 'Action', kind: 'actions', cell: (row) => <Control of={row} /> },
          ]}
        />
      )}
      {found.phase === 'done' && rows.length === 0 && (
        <Empty icon="feed" title={filter ? 'No subscription fits the filter' : 'No subscriptions'}>
          {has_events
            ? 'Projections, event handlers, publishers and process managers show here once there are events.'
            : 'This service declares no events.'}
        </Empty>
      )}
    </Page>
  );
}
