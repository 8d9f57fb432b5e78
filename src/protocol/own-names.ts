// Names on the wire that are Behest's own.

export const CANCEL_REQUEST = 'behest.cancel';

/** The member of `meta_data` in which a worker signs a command that it sends to its own service. */
export const SIGNATURE = 'behest_signature';

/** Only a command that a worker has signed may have an id that starts with this. */
export const SCHEDULE_ID_START = 'behest.schedule:';

/** The id of the principal that a schedule's command runs as, in a service with `authenticate` and no credential. */
export const SCHEDULE_PRINCIPAL = 'behest.schedule';

export function scheduleCommandId(schedule: string, slot: number): string {
  return `${SCHEDULE_ID_START}${schedule}:${new Date(slot).toISOString()}`;
}
