import type { JSX } from 'preact';
import type { LetterSummary } from '../../../operations/letter-view.js';
import type { LetterState } from '../../api.js';
import { ChangeButton } from '../parts/change.js';
import { Badge, type Tone } from '../parts/text.js';

const STATES: Readonly<Record<LetterState, readonly [Tone, string]>> = {
  open: ['bad', 'Open'],
  mended: ['good', 'Mended'],
  retrying: ['busy', 'Replayed'],
  superseded: ['plain', 'Failed again'],
  unknown: ['plain', 'Not known'],
};

export function LetterBadge({ state }: { state: LetterState }): JSX.Element {
  const [tone, word] = STATES[state];
  return <Badge tone={tone}>{word}</Badge>;
}

export function ReplayOne(props: {
  letter: LetterSummary & { state: LetterState };
  look?: 'primary';
}): JSX.Element | null {
  const { place, id, request, state } = props.letter;
  if (state === 'mended' || state === 'superseded') return null;
  const subject = [request, id ?? `dead letter ${place}`].filter(Boolean).join(' ');
  return <ChangeButton label="Replay" look={props.look} change={{ name: 'replay', input: { place }, subject }} />;
}
