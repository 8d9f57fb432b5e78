import { AuthenticationOutage } from '../definition/authentication-outage.js';
import type { Environment } from '../pipeline/environment.js';
import { logFields } from '../pipeline/verdict.js';
import type { Envelope } from '../protocol/envelope.js';
import { Rejection, refusal } from '../protocol/rejection.js';
import { causeOf, withoutSecrets } from '../telemetry/cause.js';
import type { Exchange } from './exchange.js';
import { Problem, unavailable } from './problem.js';

/** Does a request's work. What it throws becomes a `Problem` or a `Rejection`, which the caller may read; the log gets the rest. */
export async function explained<Result>(
  { settings: { log } }: Environment,
  { stopping }: Exchange,
  command: Envelope,
  work: () => Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Problem || error instanceof Rejection) throw error;
    if (error instanceof AuthenticationOutage) {
      log.warn(
        { ...logFields(command), cause: withoutSecrets(error.message, command) },
        'an HTTP request could not be authenticated',
      );
      throw unavailable('the bearer cannot be checked now');
    }
    // A stop that ran out of time closes the connections under its requests.
    if (stopping.aborted) throw unavailable('the worker is stopping');
    log.error({ ...logFields(command), cause: causeOf(error, command) }, 'an HTTP request failed');
    throw refusal('Failed', 'the request failed; the log has the cause');
  }
}
