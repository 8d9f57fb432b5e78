import { quote } from '../../protocol/text.js';
import { type SubscriptionControls, subscriptionControls } from '../../sourcing/subscriptions/controls.js';
import type { ChangeReport } from '../api.js';
import type { Call, ChangeRoute, QueryRoutes } from '../route.js';
import { checkServers } from './calls.js';
import { reportOfOne } from './tallies.js';

async function controlsOf(call: Call<never>): Promise<SubscriptionControls | undefined> {
  await checkServers(call, 'PostgreSQL');
  const store = await call.connections.postgres();
  return store && subscriptionControls(store, call.connections.service);
}

export const subscriptions: QueryRoutes['subscriptions'] = async (_, call) => {
  const controls = await controlsOf(call);
  return controls ? call.connections.inTime('PostgreSQL', controls.list()) : [];
};

const UNCHANGED = {
  pause: { action: 'skip', why: 'Paused', detail: 'it is paused already' },
  resume: { action: 'skip', why: 'Running', detail: 'it is neither paused nor stopped' },
} as const;

async function change(
  action: 'pause' | 'resume',
  name: string,
  call: Call<ChangeReport>,
  dryRun: boolean,
): Promise<ChangeReport> {
  const { connections } = call;
  const controls = await controlsOf(call);
  const states = (await subscriptions({}, { ...call, partial() {} })).flatMap((at) =>
    at.name === name ? at.state : [],
  );
  if (!controls || (states.length === 0 && !connections.service.sourced?.subscriptions.has(name)))
    throw new Error(`there is no subscription named ${quote(name)}`);
  // One that has no events yet shows no state.
  if (states.length > 0 && states.every((state) => state === (action === 'pause' ? 'paused' : 'running')))
    return reportOfOne(name, UNCHANGED[action]);
  if (!dryRun) await connections.inTime('PostgreSQL', controls[action](name));
  return reportOfOne(name, { action });
}

const changeFor = (action: 'pause' | 'resume'): ChangeRoute<{ name: string }> => ({
  preview: ({ name }, call) => change(action, name, call, true),
  run: ({ name }, call) => change(action, name, call, false),
});

export const pauseSubscription = changeFor('pause');
export const resumeSubscription = changeFor('resume');
