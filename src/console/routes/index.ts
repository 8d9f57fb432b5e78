import { withoutBearers } from '../../operations/bearers.js';
import type { QueryRoutes, Route, Routes } from '../route.js';
import { commands } from './commands.js';
import { deadLetter, failureGroup, failures } from './failures.js';
import { doctor, samples, servers, status } from './overview.js';
import { cancelParked, parked, runParked, waiting } from './parked.js';
import { pauseRequest, resumeRequest } from './pauses.js';
import { replay } from './replay.js';
import { pauseSubscription, resumeSubscription, subscriptions } from './subscriptions.js';

const queries: QueryRoutes = {
  ...{ servers, status, samples, doctor },
  ...{ failures, failureGroup, deadLetter },
  ...{ waiting, parked, commands, subscriptions },
};

/** Users' text also comes without its command, as a subscription's error or an outage's cause does. */
function guarded(route: Route<never, unknown>): Route<never, unknown> {
  return async (input, call) => {
    const partial = (output: () => unknown): void => call.partial(() => withoutBearers(output()));
    return withoutBearers(await route(input, { ...call, partial }));
  };
}

export const routes: Routes = {
  queries: Object.fromEntries(Object.entries(queries).map(([name, route]) => [name, guarded(route)])) as QueryRoutes,
  changes: { replay, runParked, cancelParked, pauseRequest, resumeRequest, pauseSubscription, resumeSubscription },
};
