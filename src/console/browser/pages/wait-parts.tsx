import type { JSX } from 'preact';
import type { Reason } from '../../../parking/wait.js';
import type { ParkedSelection } from '../../api.js';
import { ChangeButton } from '../parts/change.js';
import { Badge, Time } from '../parts/text.js';
import { WAIT_WORDS } from './wait-words.js';

export function WaitBadge({ reason }: { reason: Reason }): JSX.Element {
  return <Badge tone={WAIT_WORDS[reason].tone}>{WAIT_WORDS[reason].title}</Badge>;
}

export function Until({ reason, time }: { reason: Reason; time: string | null }): JSX.Element {
  return time ? <Time at={time} exact /> : <span class="faint">{WAIT_WORDS[reason].until}</span>;
}

interface ActionsProps {
  readonly selection: ParkedSelection;
  /** Of those selected, if they share one. */
  readonly reason: Reason | undefined;
  readonly look?: 'plain';
}

/** Offers only what can be done to commands that wait for this reason. */
export function ParkedActions({ selection: input, reason, look }: ActionsProps): JSX.Element | null {
  const words = reason && WAIT_WORDS[reason];
  if (words?.isEcho) return null;
  const { id, request = id ? '' : 'All requests', tenant } = input;
  const subject = [request, id ?? words?.title.toLowerCase(), tenant && `tenant ${tenant}`].filter(Boolean).join(', ');
  return (
    <>
      {!words?.until && (
        <ChangeButton
          label={id ? 'Run now' : 'Run all now'}
          look={look}
          change={{ name: 'runParked', input, subject }}
        />
      )}
      <ChangeButton
        label={id ? 'Cancel' : 'Cancel all'}
        look={look}
        change={{ name: 'cancelParked', input, subject }}
      />
    </>
  );
}
