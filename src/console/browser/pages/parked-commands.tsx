import type { JSX } from 'preact';
import type { ParkedView } from '../../../operations/parked/view.js';
import { linkTo, type Params, refine } from '../address.js';
import { whole } from '../format.js';
import { Empty, SearchState } from '../parts/feedback.js';
import { Page, Refresh } from '../parts/page.js';
import { Table } from '../parts/table.js';
import { CommandLink, Json, Time, Verbatim } from '../parts/text.js';
import { useService } from '../service.js';
import { useQuery } from '../use-call.js';
import { ParkedActions, Until, WaitBadge } from './wait-parts.js';
import { reasonIn, WAIT_WORDS } from './wait-words.js';

const USUAL = 50;
const MOST = 500;

function Command({ of: { id, tenant, request, key, data } }: { of: ParkedView }): JSX.Element {
  const about = [request, key && `key ${key}`, tenant && `tenant ${tenant}`].filter(Boolean).join(' · ');
  return (
    <>
      <CommandLink id={id} tenant={tenant} />
      <details class="more">
        <summary>
          <Verbatim text={about} />
        </summary>
        <Json label="Data" value={data} />
      </details>
    </>
  );
}

export function ParkedCommands({ params }: { params: Params }): JSX.Element {
  const { has_tenants } = useService();
  const { request, tenant } = params;
  const reason = reasonIn(params.reason);
  const limit = params.show === 'more' ? MOST : USUAL;
  const found = useQuery('parked', { request, reason, tenant, limit });
  const { commands = [], more } = found.data ?? {};
  const actions = (
    <>
      {has_tenants && (
        <input
          type="search"
          aria-label="Tenant"
          placeholder="Any tenant"
          key={tenant}
          defaultValue={tenant}
          onChange={({ currentTarget }) => refine({ tenant: currentTarget.value.trim() })}
        />
      )}
      <Refresh of={found} />
      {request && commands.length > 0 && (
        <ParkedActions selection={{ request, reason, tenant }} reason={reason} look="plain" />
      )}
    </>
  );
  return (
    <Page
      title={request ?? 'Parked commands'}
      about={reason && `Parked: ${WAIT_WORDS[reason].title.toLowerCase()}`}
      back={{ to: linkTo('parked'), title: 'Parked' }}
      actions={actions}
    >
      <SearchState of={found} />
      {commands.length > 0 && (
        <Table
          label="Parked commands"
          rows={commands}
          keyOf={({ source, id, since }) => JSON.stringify([source, id, since])}
          columns={[
            { title: 'Command', kind: 'main', cell: (command) => <Command of={command} /> },
            !reason && { title: 'Why', cell: (command) => <WaitBadge reason={command.reason} /> },
            { title: 'Attempts', kind: 'number', cell: ({ attempts }) => attempts },
            { title: 'Parked', cell: ({ since }) => <Time at={since} /> },
            { title: 'Until', cell: (command) => <Until reason={command.reason} time={command.until} /> },
            {
              title: 'Actions',
              kind: 'actions',
              cell: ({ id, tenant, reason }) =>
                id && <ParkedActions selection={{ id, tenant: tenant ?? undefined }} reason={reason} />,
            },
          ]}
        />
      )}
      {found.phase === 'done' && commands.length === 0 && (
        <Empty icon="good" title="No such command is parked">
          Those that were here have run or been cancelled, or wait for something else.
        </Empty>
      )}
      {more && (
        <p class="actions faint">
          {limit < MOST && (
            <button type="button" onClick={() => refine({ show: 'more' })}>
              Show up to {MOST}
            </button>
          )}
          <span>
            These are the first {whole(commands.length)}. <a href={linkTo('commands')}>Find any other</a> by its id or
            key.
          </span>
        </p>
      )}
    </Page>
  );
}
