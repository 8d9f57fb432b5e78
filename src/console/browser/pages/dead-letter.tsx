import type { JSX } from 'preact';
import { linkTo, type Params } from '../address.js';
import { Empty, LoadState, Notice } from '../parts/feedback.js';
import { Page } from '../parts/page.js';
import { CommandLink, Facts, Json, Listing, Time, Verbatim } from '../parts/text.js';
import { useQuery } from '../use-call.js';
import { LetterBadge, ReplayOne } from './letter-parts.js';

const EVERY_MS = 3000;

export function DeadLetter({ params: { place = '', group, period } }: { params: Params }): JSX.Element {
  const found = useQuery('deadLetter', { place }, EVERY_MS);
  const letter = found.data;
  const { data, ...envelope } = letter?.command ?? {};
  const back = group
    ? { to: linkTo('failures/group', { group, period }), title: 'All with this cause' }
    : { to: linkTo('failures'), title: 'Failures' };
  const actions = letter && (
    <>
      {letter.id && (
        <a class="button" href={linkTo('commands', { id: letter.id })}>
          Show timeline
        </a>
      )}
      <ReplayOne letter={letter} look="primary" />
    </>
  );
  return (
    <Page title={`Dead letter ${place}`} back={back} actions={actions}>
      <LoadState of={found} />
      {letter === null && (
        <Empty icon="search" title="There is no dead letter at this place">
          It may be older than the topic's retention.
        </Empty>
      )}
      {letter?.truncated && (
        <Notice tone="warn" title="It was too large to keep whole">
          It cannot be replayed: {letter.truncated}.
        </Notice>
      )}
      {letter && (
        <>
          <div class="card">
            <Facts
              of={{
                State: <LetterBadge state={letter.state} />,
                Request: letter.request,
                Command: letter.id && <CommandLink id={letter.id} />,
                'Record key': letter.key && (
                  <a href={linkTo('commands', { key: letter.key })}>
                    <Verbatim text={letter.key} mono />
                  </a>
                ),
                Reason: letter.reason,
                Attempts: letter.attempts,
                Failed: <Time at={letter.failed_at} exact />,
                Source: (
                  <>
                    Partition {letter.source.partition}, offset {letter.source.offset}
                    <small>
                      <Verbatim text={letter.source.topic} />
                    </small>
                  </>
                ),
                Headers: letter.headers.join(', '),
              }}
            />
            <Listing label="Error" text={letter.detail} />
          </div>
          {letter.command && (
            <div class="pair">
              <div class="card">
                <Json label="Data" value={data ?? null} />
              </div>
              <div class="card">
                <Json label="Envelope" value={envelope} />
              </div>
            </div>
          )}
        </>
      )}
    </Page>
  );
}
