import type { JSX } from 'preact';
import type { OutageView, PauseView } from '../../../operations/pauses.js';
import { counted } from '../format.js';
import { ChangeButton } from '../parts/change.js';
import { Table } from '../parts/table.js';
import { Badge, Time, Verbatim } from '../parts/text.js';

/** The requests whose commands are held back, by an outage or by an operator. */
export function Holds(props: { outages: readonly OutageView[]; pauses: readonly PauseView[] }): JSX.Element {
  return (
    <Table<OutageView | PauseView>
      label="Outages and pauses"
      rows={[...props.outages, ...props.pauses]}
      keyOf={(hold) => `${'cause' in hold} ${hold.request}`}
      columns={[
        {
          title: 'Request',
          kind: 'main',
          cell: (hold) => (
            <>
              <strong>{hold.request}</strong>
              <small>
                <Verbatim
                  text={
                    'cause' in hold ? hold.cause.replace(/^Unavailable: /, '') : (hold.reason ?? 'No reason was given')
                  }
                />
              </small>
            </>
          ),
        },
        {
          title: 'State',
          cell: (hold) => ('cause' in hold ? <Badge tone="bad">Unavailable</Badge> : <Badge tone="warn">Paused</Badge>),
        },
        { title: 'Since', cell: ({ since }) => <Time at={since} /> },
        {
          title: 'Action',
          kind: 'actions',
          cell: (hold) =>
            'cause' in hold ? (
              <span class="faint">
                {counted(hold.failed_probes, 'failed probe')}
                {Date.parse(hold.next_probe) > Date.now() && (
                  <small>
                    next <Time at={hold.next_probe} />
                  </small>
                )}
              </span>
            ) : (
              <ChangeButton
                label="Resume"
                change={{ name: 'resumeRequest', input: { request: hold.request }, subject: hold.request }}
              />
            ),
        },
      ]}
    />
  );
}
