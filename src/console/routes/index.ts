import type { Routes } from '../route.js';
import { commands } from './commands.js';
import { deadLetter, failureGroup, failures } from './failures.js';
import { doctor, samples, servers, status } from './overview.js';
import { cancelParked, parked, runParked, waiting } from './parked.js';
import { pauseRequest, resumeRequest } from './pauses.js';
import { replay } from './replay.js';
import { pauseSubscription, resumeSubscription, subscriptions } from './subscriptions.js';

export const routes: Routes = {
  queries: {
    ...{ servers, status, samples, doctor },
    ...{ failures, failureGroup, deadLetter },
    ...{ waiting, parked, commands, subscriptions },
  },
  changes: { replay, runParked, cancelParked, pauseRequest, resumeRequest, pauseSubscription, resumeSubscription },
};
