import type { JSX } from 'preact';
import type { FailureGroup } from '../../api.js';
import { linkTo, type Params, refine } from '../address.js';
import { counted, sum, whole } from '../format.js';
import { ChangeButton } from '../parts/change.js';
import { Empty, Problems, SearchState } from '../parts/feedback.js';
import { Page, Refresh, Section } from '../parts/page.js';
import { PeriodSelect, useSince } from '../parts/period.js';
import { Table } from '../parts/table.js';
import { Badge, Time, Verbatim } from '../parts/text.js';
import { useQuery } from '../use-call.js';

export const requestOf = ({ request }: { request: string | null }): string => request ?? 'Unreadable records';

/** The reason is shown beside it. */
export const causeOf = ({ reason, cause }: FailureGroup): string =>
  cause.startsWith(`${reason}: `) ? cause.slice(reason.length + 2) : cause;

export function ReplayAll(props: { group: FailureGroup; since?: string; look?: 'primary' }): JSX.Element {
  const { group, since, look } = props;
  const subject = `${requestOf(group)}: ${causeOf(group) || group.reason}`;
  return (
    <ChangeButton
      label="Replay all"
      look={look}
      change={{ name: 'replay', input: { group: group.id, since }, subject }}
    />
  );
}

interface GroupsProps {
  readonly groups: readonly FailureGroup[];
  readonly mended?: boolean;
  readonly period: string | undefined;
  readonly since: string | undefined;
}

function Groups({ groups, mended = false, period, since }: GroupsProps): JSX.Element {
  return (
    <Table
      label={mended ? 'Mended failures' : 'Open failures'}
      rows={groups}
      keyOf={({ id }) => id}
      columns={[
        {
          title: 'Request and cause',
          kind: 'main',
          cell: (group) => (
            <>
              <a href={linkTo('failures/group', { group: group.id, period, show: mended ? 'mended' : '' })}>
                <Verbatim text={requestOf(group)} />
              </a>{' '}
              <Badge tone={mended ? 'plain' : 'bad'}>{group.reason}</Badge>
              <small class="cause">
                <Verbatim text={causeOf(group)} mono />
              </small>
            </>
          ),
        },
        {
          title: 'Count',
          kind: 'number',
          cell: (group) => (
            <>
              <strong>{whole(mended ? group.count : group.count - group.mended)}</strong>
              {!mended && group.mended > 0 && <small>+ {whole(group.mended)} mended</small>}
            </>
          ),
        },
        { title: 'First', cell: ({ first }) => <Time at={first} /> },
        { title: 'Last', cell: ({ last }) => <Time at={last} /> },
        {
          title: 'Action',
          kind: 'actions',
          cell: (group) => (mended ? <Badge tone="good">Mended</Badge> : <ReplayAll group={group} since={since} />),
        },
      ]}
    />
  );
}

export function Failures({ params: { period, filter = '' } }: { params: Params }): JSX.Element {
  const since = useSince(period);
  const failures = useQuery('failures', { since });
  const { groups = [], problems = [], limited } = failures.data ?? {};
  const isWhole = failures.phase === 'done';
  const fitting = groups
    .filter((group) =>
      `${requestOf(group)} ${group.reason} ${group.cause}`.toLowerCase().includes(filter.toLowerCase()),
    )
    // While the search goes on, new groups come last, so that no row moves from under the pointer.
    .sort((one, other) => (isWhole ? other.last.localeCompare(one.last) : one.first.localeCompare(other.first)));
  const open = fitting.filter(({ count, mended }) => mended < count);
  const mended = fitting.filter(({ count, mended }) => mended === count);
  const owed = sum(open.map(({ count, mended }) => count - mended));
  const nothing = filter
    ? { icon: 'search' as const, title: 'No open failure fits the filter', text: 'It looks at requests and causes.' }
    : {
        icon: 'good' as const,
        title: mended.length > 0 ? 'Every failure is mended' : `No failures${since ? ' in this period' : ''}`,
        text: 'A command that fails for good leaves a dead letter, which shows here.',
      };

  const actions = (
    <>
      <input
        type="search"
        aria-label="Filter by request or cause"
        placeholder="Filter by request or cause"
        value={filter}
        onInput={({ currentTarget }) => refine({ filter: currentTarget.value })}
      />
      <PeriodSelect period={period} onChange={(period) => refine({ period })} />
      <Refresh of={failures} />
    </>
  );
  return (
    <Page title="Failures" about="Dead letters, grouped by request and cause." actions={actions}>
      <SearchState of={failures} />
      <Problems
        of={limited ? [...problems, 'there are more causes than are shown: choose a shorter period'] : problems}
      />
      {open.length > 0 && (
        <Section
          title="Open"
          about={`${counted(owed, 'dead letter')} with ${counted(open.length, 'cause')}${isWhole ? '' : ' so far'}`}
        >
          <Groups groups={open} period={period} since={since} />
        </Section>
      )}
      {open.length === 0 && isWhole && (
        <Empty icon={nothing.icon} title={nothing.title}>
          {nothing.text}
        </Empty>
      )}
      {mended.length > 0 && (
        <Section title="Mended" about="These have succeeded or been cancelled since, or have a later dead letter.">
          <Groups groups={mended} mended period={period} since={since} />
        </Section>
      )}
    </Page>
  );
}
