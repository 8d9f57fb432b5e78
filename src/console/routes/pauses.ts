import { listPausesAndOutages, pauseRequests, resumeRequests } from '../../operations/pauses.js';
import { quote } from '../../protocol/text.js';
import type { ChangeReport } from '../api.js';
import type { Call, ChangeRoutes } from '../route.js';
import { checkServers } from './calls.js';
import { reportOfOne } from './tallies.js';

const UNCHANGED = {
  pause: { action: 'skip', why: 'Paused', detail: 'it is paused already' },
  resume: { action: 'skip', why: 'NotPaused', detail: 'it is not paused' },
} as const;

const reportOf = (action: 'pause' | 'resume', request: string, changed: boolean | undefined): ChangeReport =>
  reportOfOne(request, changed ? { action } : UNCHANGED[action]);

async function isPaused(request: string, call: Call<ChangeReport>): Promise<boolean> {
  await checkServers(call, 'Kafka', 'Redis');
  const paused = (await listPausesAndOutages(call.connections)).pauses.some((pause) => pause.request === request);
  if (paused || call.connections.service.handlers.has(request)) return paused;
  throw new Error(`the service has no request ${quote(request)}`);
}

export const pauseRequest: ChangeRoutes['pauseRequest'] = {
  preview: async ({ request }, call) => reportOf('pause', request, !(await isPaused(request, call))),
  async run({ request, reason }, call) {
    await checkServers(call, 'Kafka', 'Redis');
    return reportOf('pause', request, (await pauseRequests(call.connections, [request], reason))[0]?.changed);
  },
};

export const resumeRequest: ChangeRoutes['resumeRequest'] = {
  preview: async ({ request }, call) => reportOf('resume', request, await isPaused(request, call)),
  async run({ request }, call) {
    await checkServers(call, 'Kafka', 'Redis');
    return reportOf('resume', request, (await resumeRequests(call.connections, [request]))[0]?.changed);
  },
};
