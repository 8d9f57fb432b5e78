import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { ParkedGroupStatus, ScheduleView } from '../../../operations/parked/status.js';
import { linkTo } from '../address.js';
import { counted, duration, whole } from '../format.js';
import { ChangeButton } from '../parts/change.js';
import { Empty, LoadState, Problems } from '../parts/feedback.js';
import { Page, Section } from '../parts/page.js';
import { Table } from '../parts/table.js';
import { Time } from '../parts/text.js';
import { useService } from '../service.js';
import { useQuery } from '../use-call.js';
import { Holds } from './holds.js';
import { ParkedActions, Until, WaitBadge } from './wait-parts.js';

const EVERY_MS = 2000;

function Groups({ of }: { of: readonly ParkedGroupStatus[] }): JSX.Element {
  const { requests } = useService();
  // A request that the service no longer has is counted under a name that selects nothing.
  const isKnown = (request: string): boolean => requests.includes(request);
  return (
    <Table
      label="Parked commands"
      rows={of.toSorted((one, other) =>
        `${one.request} ${one.reason}`.localeCompare(`${other.request} ${other.reason}`),
      )}
      keyOf={({ request, reason }) => `${request} ${reason}`}
      columns={[
        {
          title: 'Request',
          kind: 'main',
          cell: ({ request, reason }) => (
            <a href={linkTo('parked/commands', { request: isKnown(request) ? request : '', reason })}>{request}</a>
          ),
        },
        { title: 'Why', cell: ({ reason }) => <WaitBadge reason={reason} /> },
        {
          title: 'Count',
          kind: 'number',
          cell: ({ count, due }) => (
            <>
              <strong>{whole(count)}</strong>
              {due > 0 && <small>{whole(due)} due</small>}
            </>
          ),
        },
        { title: 'Oldest', kind: 'number', cell: ({ oldest_ms }) => duration(oldest_ms) },
        { title: 'Until', cell: ({ reason, next }) => <Until reason={reason} time={next} /> },
        {
          title: 'Actions',
          kind: 'actions',
          cell: ({ request, reason }) =>
            isKnown(request) && <ParkedActions selection={{ request, reason }} reason={reason} />,
        },
      ]}
    />
  );
}

function Schedules({ of }: { of: readonly ScheduleView[] }): JSX.Element {
  return (
    <Table
      label="Schedules"
      rows={of}
      keyOf={({ name }) => name}
      columns={[
        {
          title: 'Schedule',
          kind: 'main',
          cell: ({ name, request }) => (
            <>
              <strong>{name}</strong>
              <small>sends {request}</small>
            </>
          ),
        },
        {
          title: 'When',
          cell: ({ cron, time_zone }) => (
            <>
              <code>{cron}</code>
              <small>{time_zone}</small>
            </>
          ),
        },
        { title: 'Last', cell: ({ last }) => (last ? <Time at={last} exact /> : <span class="faint">not yet</span>) },
        { title: 'Next', cell: ({ next }) => <Time at={next} exact /> },
      ]}
    />
  );
}

function PauseOne({ among }: { among: readonly string[] }): JSX.Element | null {
  const [chosen, choose] = useState<string>();
  const request = among.find((one) => one === chosen) ?? among[0];
  if (useService().read_only || request === undefined) return null;
  return (
    <>
      <select
        aria-label="Request to pause"
        value={request}
        onChange={({ currentTarget }) => choose(currentTarget.value)}
      >
        {among.map((one) => (
          <option key={one}>{one}</option>
        ))}
      </select>
      <ChangeButton
        label="Pause"
        look="plain"
        change={{ name: 'pauseRequest', input: { request }, subject: request }}
      />
    </>
  );
}

export function Parked(): JSX.Element {
  const { requests } = useService();
  const waiting = useQuery('waiting', {}, EVERY_MS);
  const { parked, pauses = [], outages = [], schedules = [] } = waiting.data ?? {};
  const running = requests.filter((name) => !pauses.some(({ request }) => request === name)).sort();
  return (
    <Page title="Parked" about="Commands that cannot run yet: what waits, why and until when.">
      <LoadState of={waiting} />
      <Problems of={parked?.unknown ? [parked.unknown] : []} />
      {parked && parked.groups.length > 0 && (
        <Section
          title="Waiting"
          about={parked.count !== null && `${counted(parked.count, 'command')}, ${whole(parked.due)} due`}
          actions={<a href={linkTo('parked/commands')}>List them</a>}
        >
          <Groups of={parked.groups} />
        </Section>
      )}
      {parked?.count === 0 && (
        <Empty icon="good" title="Nothing is parked">
          A command shows here while it waits for its time, a retry, a limit, a pause or a dependency.
        </Empty>
      )}
      {waiting.data && (
        <Section title="Outages and pauses" actions={<PauseOne among={running} />}>
          {outages.length + pauses.length > 0 ? (
            <Holds outages={outages} pauses={pauses} />
          ) : (
            <p class="card note">No request is unavailable or paused.</p>
          )}
        </Section>
      )}
      {schedules.length > 0 && (
        <Section title="Schedules">
          <Schedules of={schedules} />
        </Section>
      )}
    </Page>
  );
}
