import type { Reason } from '../../../parking/wait.js';
import type { Tone } from '../parts/text.js';

interface WaitWords {
  readonly title: string;
  readonly tone: Tone;
  /** What ends the wait, if that is not a time. Only a wait for a time can be cut short. */
  readonly until?: string;
  /** The command has ended or is parked elsewhere too, so nothing can be done to this entry. */
  readonly isEcho?: true;
}

export const WAIT_WORDS: Readonly<Record<Reason, WaitWords>> = {
  delayed: { title: 'Delayed', tone: 'plain' },
  retry: { title: 'Between retries', tone: 'warn' },
  later: { title: 'Asked to wait', tone: 'plain' },
  request: { title: 'Awaiting an answer', tone: 'busy' },
  unavailable: { title: 'Unavailable', tone: 'bad', until: 'its dependency is back' },
  limit: { title: 'Over a limit', tone: 'busy', until: 'its limit has room' },
  paused: { title: 'Paused', tone: 'warn', until: 'it is resumed' },
  key: { title: 'Behind its key', tone: 'plain', until: 'its key is free' },
  rival: { title: 'Behind a rival', tone: 'plain', until: 'its unique value is free' },
  duplicate: { title: 'Duplicate', tone: 'plain', until: 'its first delivery ends', isEcho: true },
  reply: { title: 'Reply undelivered', tone: 'warn', until: 'its reply topic is back', isEcho: true },
};

export const reasonIn = (text: string | undefined): Reason | undefined =>
  (Object.keys(WAIT_WORDS) as Reason[]).find((reason) => reason === text);
