import { backoff } from '../../async/time.js';
import type { Admission, AdmissionRequest } from '../../ledger/admission.js';
import { parkedIdOf } from '../../parking/record.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { refused, stored } from '../verdict.js';
import { refuse } from './authenticate.js';
import { parkAsDuplicate } from './follow.js';
import { whyNotPark } from './park.js';

const MAX_POLL_MS = 200;
/** They take about a second. */
const POLLS_BEFORE_PARKING = 12;

const admissionRequestOf = ({ identified, tooLate, lastSeen, returned, source, wait }: Job): AdmissionRequest => ({
  entry: identified.entry,
  tooLate,
  lastSeen,
  returned: returned && parkedIdOf(source.parked?.log.index.name ?? '', returned.command),
  toPark: wait !== undefined,
});

function take(job: Job, admission: Admission): EventIn<'admitting'> {
  job.lastSeen = '';
  job.admissions++;
  if (admission.state !== 'reserved' && job.wait?.reason !== 'delayed') job.wait = undefined;
  if (admission.state === 'busy') return 'busy';
  if (admission.state === 'parked') {
    job.original = admission.mark;
    return 'follows';
  }
  if (admission.state === 'reserved') {
    job.reservation = admission.reservation;
    job.waits = 0;
    return job.wait || job.returned || job.reservation.cancelledBy ? 'review' : 'reserved';
  }
  if (admission.state === 'conflict') {
    job.verdict = refused('IdConflict', 'the id was already used for another request, other data or another sender');
  } else {
    job.env.observer.counts[admission.first ? 'outcomes' : 'duplicates']++;
    job.verdict = stored(job.identified.entry, admission, admission.position);
  }
  return 'answered';
}

/** A new id is reserved by the batch's one call. Any other needs more calls, which the rest do not wait for. */
export async function admit(jobs: Job[]): Promise<void> {
  const admissions = await (jobs[0] as Job).env.ledger.admit(jobs.map(admissionRequestOf));
  for (let index = 0; index < jobs.length; index++) {
    const [job, admission] = [jobs[index] as Job, admissions[index] as Admission | Promise<Admission>];
    if (admission instanceof Promise) void admitLater(job, admission);
    else job.move(take(job, admission));
  }
}

async function admitLater(job: Job, admitting: Promise<Admission>): Promise<void> {
  try {
    job.move(take(job, await admitting));
  } catch (error) {
    if (job.dropped) return job.abort(error);
    refuse(job, error);
    job.move('answered');
  }
}

/** One with a key may be its own record delivered again, and must keep its key's turn. */
function isDuplicateInTheWay(job: Job): boolean {
  const { key, wait, waits, returned, source } = job;
  if (key !== null || wait || !source.crowded || (returned && returned.entry.reason !== 'duplicate')) return false;
  return (waits >= POLLS_BEFORE_PARKING || source.parked?.isBusy === true) && !whyNotPark(job);
}

export async function waitForOwner(job: Job): Promise<EventIn<'waitingForOwner'>> {
  if (isDuplicateInTheWay(job)) return parkAsDuplicate(job);
  await job.pause(backoff(++job.waits, 1, MAX_POLL_MS));
  return 'waited';
}

/**
 * Takes the ids of commands that will not start soon, without reserving them. That records that their ttl has been
 * judged and who sent them, and shows which of them are duplicates that need not wait at all.
 */
export function noteQueued(jobs: Job[]): void {
  for (const job of jobs) {
    job.lastSeen = '';
    job.env.ledger.noteQueued(admissionRequestOf(job)).then(
      ({ record, decided }) => {
        if (job.state !== 'queued') return;
        job.lastSeen = record;
        if (decided) job.move('due');
      },
      // Its admission will meet the same error.
      () => {},
    );
  }
}

/** Ends the reservation of a command that has not started. Its next admission is written after this. */
export function giveBack(job: Job): void {
  job.reservation.release().catch(() => {});
  job.lastSeen = job.reservation.stored;
}

export async function lookUp(job: Job): Promise<EventIn<'lookingUp'>> {
  const { entry, unauthenticated } = job.identified;
  try {
    const found = await job.env.ledger.outcomeOf(entry);
    if (found) take(job, found);
    else if (unauthenticated) refuse(job, unauthenticated);
    else {
      const detail = 'this dead letter was already run, and its outcome has expired: it was not run again';
      job.verdict = refused('InvalidCommand', detail);
    }
  } catch (error) {
    refuse(job, error);
  }
  return 'answered';
}
