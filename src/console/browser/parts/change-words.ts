import type { Changes, Tally } from '../../api.js';
import type { Tone } from './text.js';

interface Words {
  readonly title: string;
  /** What follows from it. */
  readonly effect: string;
  /** These two label the button that runs it. */
  readonly verb: string;
  readonly noun: 'command' | 'request' | 'subscription';
  /** It cannot be taken back. */
  readonly final?: true;
}

export const CHANGE_WORDS: Readonly<Record<keyof Changes, Words>> = {
  replay: {
    title: 'Replay',
    effect:
      'Each command is sent again with its own id, in the order of its key. One that has succeeded never runs twice.',
    verb: 'Replay',
    noun: 'command',
  },
  runParked: {
    title: 'Run now',
    effect:
      'Each command stops waiting for its time. It still keeps the order of its key, and obeys limits and pauses.',
    verb: 'Run',
    noun: 'command',
  },
  cancelParked: {
    title: 'Cancel parked commands',
    effect: 'Each command ends with the outcome 410 and leaves no dead letter. This cannot be undone.',
    verb: 'Cancel',
    noun: 'command',
    final: true,
  },
  pauseRequest: {
    title: 'Pause a request',
    effect:
      'No worker starts its commands until it is resumed. They are parked, and so are later ones with their keys.',
    verb: 'Pause',
    noun: 'request',
  },
  resumeRequest: {
    title: 'Resume a request',
    effect: 'The workers run the commands that were parked for the pause.',
    verb: 'Resume',
    noun: 'request',
  },
  pauseSubscription: {
    title: 'Pause a subscription',
    effect: 'It stays where it is, on every worker and for every tenant, until it is resumed.',
    verb: 'Pause',
    noun: 'subscription',
  },
  resumeSubscription: {
    title: 'Resume a subscription',
    effect: 'It goes on from where it is. If it has stopped at an event, it tries that event again.',
    verb: 'Resume',
    noun: 'subscription',
  },
};

export const ACTION_WORDS: Readonly<Record<Tally['action'], { would: string; did: string; tone: Tone }>> = {
  run: { would: 'would run', did: 'handed to the workers', tone: 'good' },
  reply: { would: 'would be answered from the stored outcome', did: 'sent to be answered', tone: 'good' },
  cancel: { would: 'would be cancelled', did: 'cancelled', tone: 'good' },
  pause: { would: 'would be paused', did: 'paused', tone: 'good' },
  resume: { would: 'would be resumed', did: 'resumed', tone: 'good' },
  skip: { would: 'would be skipped', did: 'skipped', tone: 'plain' },
  refuse: { would: 'would be refused', did: 'refused', tone: 'warn' },
};

/** What a replay may be allowed, by the refusal that it lifts. `detail` replaces words about the command line's flags. */
export const PERMISSIONS = [
  {
    why: 'Expired',
    field: 'allowExpired',
    detail: 'it is past its ttl',
    label: 'Run commands that are past their ttl',
  },
  {
    why: 'Forgotten',
    field: 'allowForgotten',
    detail: 'its id is past the retention',
    label: 'Run commands whose ids are forgotten, though they may have succeeded since',
  },
  {
    why: 'BearerExpired',
    field: 'asAdmitted',
    detail: 'its bearer is no longer accepted',
    label: 'Run commands whose bearers have expired, as the principals that they were admitted with',
  },
] as const;
