// The words of each row of a timeline.
import type { JSX } from 'preact';
import type { CommandReport, EventReport } from '../../../operations/inspect.js';
import { address, linkTo } from '../address.js';
import { counted, firstLine } from '../format.js';
import type { IconName } from '../parts/icon.js';
import { Badge, CommandLink, Json, Time, type Tone, Verbatim } from '../parts/text.js';
import type { Happening } from './causes.js';
import { ParkedActions } from './wait-parts.js';
import { WAIT_WORDS } from './wait-words.js';

export interface Described {
  readonly icon: IconName;
  readonly tone: Tone;
  readonly words: JSX.Element;
}

const STATES: Readonly<Record<CommandReport['state'], readonly [Tone, string]>> = {
  finished: ['plain', 'Finished'],
  running: ['busy', 'Running'],
  parked: ['warn', 'Parked'],
  cancelled: ['plain', 'Cancelled'],
  queued: ['busy', 'Queued'],
  waiting: ['warn', 'Waiting'],
  unrecorded: ['plain', 'No outcome kept'],
  unknown: ['plain', 'Not known'],
};

function stateOf({ state, status }: CommandReport): readonly [Tone, string] {
  if (status === undefined) return STATES[state];
  if (status === 410) return STATES.cancelled;
  return status < 300 ? ['good', 'Done'] : status >= 500 ? ['bad', 'Failed'] : ['warn', 'Refused'];
}

function CommandWords({ of: command }: { of: CommandReport }): JSX.Element {
  const { request, id, tenant, sent_by, correlation_id } = command;
  const [tone, word] = stateOf(command);
  return (
    <>
      <strong>
        <Verbatim text={request ?? 'A command'} />
      </strong>
      <Badge tone={tone}>{word}</Badge>
      <CommandLink id={id} tenant={tenant} />
      {tenant && <Verbatim text={`tenant ${tenant}`} />}
      {sent_by && <span>sent by {sent_by}</span>}
      {correlation_id && correlation_id !== id && correlation_id !== address.value.params.id && (
        <a class="conversation" href={linkTo('commands', { id: correlation_id, tenant })}>
          Whole conversation
        </a>
      )}
    </>
  );
}

function EventWords({ of: { type, stream, version } }: { of: EventReport }): JSX.Element {
  return (
    <>
      <strong>{type}</strong>
      <span>
        event {version} of <Verbatim text={stream} mono />
      </span>
    </>
  );
}

function ReplyWords({ of: { status, result, errors = [] } }: { of: CommandReport }): JSX.Element {
  const body = errors.length > 0 ? errors : result;
  if (body === undefined || body === null) return <b>Reply {status}</b>;
  const gist = errors.length > 0 ? errors.map(({ detail }) => detail).join('; ') : JSON.stringify(result);
  return (
    <details class="more">
      <summary>
        <b>Reply {status}</b> <Verbatim text={gist.slice(0, 200)} mono={errors.length === 0} />
      </summary>
      <Json label={errors.length > 0 ? 'Errors' : 'Result'} value={body} />
    </details>
  );
}

function WaitWords({ of: { id, tenant, parked } }: { of: CommandReport }): JSX.Element | null {
  if (!parked) return null;
  const { title, until } = WAIT_WORDS[parked.reason];
  return (
    <>
      <b>{title}</b>
      <span>
        {parked.until ? (
          <>
            due <Time at={parked.until} />
          </>
        ) : (
          `until ${until}`
        )}
      </span>
      <ParkedActions selection={{ id, tenant }} reason={parked.reason} />
    </>
  );
}

export function describe(what: Happening): Described {
  switch (what.kind) {
    case 'command':
      return { icon: 'command', tone: stateOf(what.command)[0], words: <CommandWords of={what.command} /> };
    case 'event':
      return { icon: 'event', tone: 'busy', words: <EventWords of={what.event} /> };
    case 'reply':
      return { icon: 'reply', tone: stateOf(what.command)[0], words: <ReplyWords of={what.command} /> };
    case 'wait':
      return { icon: 'clock', tone: 'warn', words: <WaitWords of={what.command} /> };
    case 'attempts':
      return { icon: 'refresh', tone: 'warn', words: <b>{counted(what.command.attempts ?? 0, 'attempt')}</b> };
    case 'delivery': {
      const { topic, partition, offset, conflict } = what.delivery;
      const words = (
        <>
          <b>{what.isFirst ? 'Received' : 'Received again'}</b>
          <span title={topic}>
            partition {partition}, offset {offset}
          </span>
          {conflict && <Badge tone="warn">Other data, so 409</Badge>}
        </>
      );
      return { icon: 'arrived', tone: 'plain', words };
    }
    case 'letter': {
      const { place, detail } = what.letter;
      const words = (
        <>
          <a href={linkTo('failures/letter', { place })}>Dead letter</a>
          <Verbatim text={firstLine(detail).slice(0, 200)} mono />
        </>
      );
      return { icon: 'warning', tone: 'bad', words };
    }
  }
}
