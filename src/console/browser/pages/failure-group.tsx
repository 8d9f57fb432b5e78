import type { JSX } from 'preact';
import { linkTo, type Params } from '../address.js';
import { firstLine, whole } from '../format.js';
import { Empty, Problems, SearchState } from '../parts/feedback.js';
import { Page, Refresh } from '../parts/page.js';
import { useSince } from '../parts/period.js';
import { Table } from '../parts/table.js';
import { Facts, Listing, Time, Verbatim } from '../parts/text.js';
import { useQuery } from '../use-call.js';
import { causeOf, ReplayAll, requestOf } from './failures.js';
import { LetterBadge, ReplayOne } from './letter-parts.js';

export function FailureGroup({ params }: { params: Params }): JSX.Element {
  const { group: id = '', period, after } = params;
  const mended = params.show === 'mended';
  const since = useSince(period);
  const page = useQuery('failureGroup', { group: id, since, mended, after });
  const { group, letters = [], next, problems } = page.data ?? {};
  const here = (changed: Params): string => linkTo('failures/group', { ...params, after: undefined, ...changed });
  const [first] = letters;

  const actions = (
    <>
      <Refresh of={page} />
      {group && group.mended < group.count && <ReplayAll group={group} since={since} look="primary" />}
    </>
  );
  return (
    <Page
      title={group ? requestOf(group) : 'Failure'}
      about={group && <Verbatim text={causeOf(group)} mono />}
      back={{ to: linkTo('failures', { period }), title: 'Failures' }}
      actions={actions}
    >
      <SearchState of={page} />
      <Problems of={problems} />
      {group && (
        <div class="card">
          <Facts
            of={{
              Reason: group.reason,
              'Dead letters': whole(group.count),
              First: <Time at={group.first} exact />,
              Last: <Time at={group.last} exact />,
            }}
          />
          {first && <Listing label={`The error of ${first.id ?? first.place}`} text={first.detail} />}
        </div>
      )}
      {group && (
        <nav class="tabs" aria-label="Which dead letters">
          <a href={here({ show: undefined })} aria-current={!mended}>
            Open <span>{whole(group.count - group.mended)}</span>
          </a>
          <a href={here({ show: 'mended' })} aria-current={mended}>
            Mended <span>{whole(group.mended)}</span>
          </a>
        </nav>
      )}
      {first && (
        <Table
          label="Dead letters"
          rows={letters}
          keyOf={({ place }) => place}
          columns={[
            {
              title: 'Command',
              kind: 'main',
              cell: ({ place, id: command, detail }) => (
                <>
                  <a href={linkTo('failures/letter', { place, group: id, period })}>
                    <Verbatim text={command ?? `Dead letter ${place}`} mono />
                  </a>
                  {firstLine(detail) !== group?.cause && (
                    <small class="one-line">
                      <Verbatim text={firstLine(detail)} />
                    </small>
                  )}
                </>
              ),
            },
            { title: 'State', cell: ({ state }) => <LetterBadge state={state} /> },
            { title: 'Attempts', kind: 'number', cell: ({ attempts }) => attempts },
            { title: 'Failed', cell: ({ failed_at }) => <Time at={failed_at} /> },
            !mended && { title: 'Action', kind: 'actions', cell: (letter) => <ReplayOne letter={letter} /> },
          ]}
        />
      )}
      {page.phase === 'done' && !group && (
        <Empty icon="search" title="No dead letter has this cause">
          They may be older than the period, or than the topic's retention.
        </Empty>
      )}
      {page.phase === 'done' && group && !first && (
        <Empty
          icon={mended ? 'info' : 'good'}
          title={after ? 'No more' : mended ? 'None is mended yet' : 'All are mended'}
        />
      )}
      {(after || next) && (
        <nav class="actions" aria-label="Pages of dead letters">
          {after && (
            <a class="button" href={here({})}>
              First page
            </a>
          )}
          {next && (
            <a class="button" href={here({ after: next })}>
              Next page
            </a>
          )}
        </nav>
      )}
    </Page>
  );
}
